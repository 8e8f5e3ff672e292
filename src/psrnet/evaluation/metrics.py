"""The metrics of one run. All rates are fractions."""

from collections.abc import Sequence

import numpy as np

from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.evaluation.statistics import bootstrap_eer, bootstrap_mean
from psrnet.evaluation.trials import STRANGER, Trials, equal_error_rate

_OPEN_SET_FALSE_ALARM = 0.05


def evaluate(scores: Scores, people: Sequence[str], owners: Sequence[str]) -> dict[str, float]:
    """`people` names the columns of `scores`, and `owners` the true person of each probe."""
    trials = Trials(scores.matrix, people, owners)
    enrolled = trials.of_enrolled()
    if not enrolled.owners:
        raise PsrnetError("no probe belongs to an enrolled person, so there is nothing to measure")
    false_accepts, false_rejects = trials.det()
    metrics = {
        "n_enrolled": len(people),
        "n_probes": len(owners),
        "n_failed_to_acquire": int((trials.named == STRANGER).sum()),
        "rank1": float(enrolled.hits(1).mean()),
        "rank5": float(enrolled.hits(5).mean()),
        "macro_f1": _macro_f1(enrolled),
        "eer": equal_error_rate(false_accepts, false_rejects),
    }
    # A probe that could not be compared is accepted at no threshold.
    acquired = np.isfinite(trials.matrix[trials.genuine]).mean()
    for name, limit in (("tar_at_far_1pct", 0.01), ("tar_at_far_0.1pct", 0.001)):
        metrics[name] = float(min(acquired, 1 - false_rejects[false_accepts <= limit].min()))
    metrics["rank1_low"], metrics["rank1_high"] = bootstrap_mean(enrolled.hits(1), enrolled.owners)
    metrics["eer_low"], metrics["eer_high"] = bootstrap_eer(trials)
    metrics |= _pairwise(trials, scores.one_vs_one)
    if scores.beat_votes is not None:
        metrics["n_probe_beats"] = sum(map(len, scores.beat_votes))
        metrics["beat_accuracy"] = beat_accuracy(scores.beat_votes, trials.truth)
    if scores.accepted is not None:
        metrics |= _by_own_thresholds(trials, scores.accepted)
    if len(enrolled.owners) < len(owners):
        metrics |= _open_set(trials)
    return metrics


def quick_metrics(scores: Scores, people: Sequence[str], owners: Sequence[str]) -> dict[str, float]:
    """The few metrics that are cheap enough for every epoch."""
    trials = Trials(scores.matrix, people, owners)
    metrics = {"rank1": float(trials.of_enrolled().hits().mean()), "eer": equal_error_rate(*trials.det())}
    if scores.beat_votes is not None:
        metrics["beat_accuracy"] = beat_accuracy(scores.beat_votes, trials.truth)
    return metrics


def beat_accuracy(votes: Sequence[np.ndarray], truth: np.ndarray) -> float:
    """The share of enrolled people's beats identified. A probe with none costs a typical probe's beats."""
    mated = [(beats, person) for beats, person in zip(votes, truth, strict=True) if person != STRANGER]
    counts = np.array([len(beats) for beats, _ in mated])
    if not counts.any():
        return 0.0
    missed = (counts == 0).sum() * np.median(counts[counts > 0])
    return float(sum((beats == person).sum() for beats, person in mated) / (counts.sum() + missed))


def _macro_f1(trials: Trials) -> float:
    truth, named, size = trials.truth, trials.named, len(trials.people)
    right, asked = np.bincount(truth[truth == named], minlength=size), np.bincount(truth, minlength=size)
    answered = np.bincount(named[named != STRANGER], minlength=size)
    return float(np.mean(2 * right[asked > 0] / (asked + answered)[asked > 0]))


def _pairwise(trials: Trials, one_vs_one: np.ndarray | None) -> dict[str, float]:
    """Over pairs of people with probes: how many of the first's, and of the second's, go to their owner."""
    rows, truth = np.flatnonzero(trials.truth != STRANGER), trials.truth[trials.truth != STRANGER]
    if one_vs_one is None:
        own, others = trials.matrix[rows, truth][:, None], trials.matrix[rows]
        wins = (own > others) + 0.5 * ((own == others) & np.isfinite(own))
    else:
        wins = one_vs_one[rows, truth]
    present = np.unique(truth)
    if len(present) < 2:
        return {}
    rates = np.stack([wins[truth == person].mean(axis=0)[present] for person in present])
    first, second = np.triu_indices(len(present), 1)
    return {
        "pairwise_sensitivity": float(rates[first, second].mean()),
        "pairwise_specificity": float(rates[second, first].mean()),
    }


def _by_own_thresholds(trials: Trials, accepted: np.ndarray) -> dict[str, float]:
    genuine = trials.genuine
    return {
        "own_rule_true_accepts": float(accepted[genuine].mean()),
        "own_rule_false_accepts": float(accepted[~genuine].mean()),
    }


def _open_set(trials: Trials) -> dict[str, float]:
    """A point on the open-set curve: the lowest threshold at which at most 5% of strangers get a name."""
    best, stranger = trials.matrix.max(axis=1), trials.truth == STRANGER
    threshold = np.sort(best[stranger])[::-1][int(_OPEN_SET_FALSE_ALARM * stranger.sum())]
    return {
        "n_stranger_probes": int(stranger.sum()),
        "open_set_detection": float((trials.hits(1) * (best > threshold))[~stranger].mean()),
        "open_set_false_alarm": float((best[stranger] > threshold).mean()),
    }
