"""Intervals and tests. The unit is the person: one person's probes are not independent."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import stats

from psrnet.evaluation.trials import Trials, count_at_least, equal_error_rate

_RESAMPLES = 1000
_PERCENTILES = (2.5, 97.5)
_MOST_THRESHOLDS = 1000


def bootstrap_mean(values: np.ndarray, owners: Sequence[str]) -> tuple[float, float]:
    """A 95% interval for the mean over probes."""
    person, draws = _resample_people(owners)
    return _interval((draws @ np.bincount(person, values)) / (draws @ np.bincount(person)))


def bootstrap_eer(trials: Trials) -> tuple[float, float]:
    """A 95% interval for the EER. The gallery stays as it is; the people who probe it are redrawn."""
    person, draws = _resample_people(trials.owners)
    genuine = trials.genuine
    own = np.unique(trials.matrix[genuine])
    own = own[:: -(-len(own) // _MOST_THRESHOLDS)]
    # False rejects change only at a genuine score, so these thresholds bracket every crossing.
    thresholds = np.unique(np.r_[-np.inf, own, np.nextafter(own, np.inf), np.inf])
    accepted = []
    for kind in (~genuine, genuine):
        scores = (trials.matrix[person == each][kind[person == each]] for each in range(draws.shape[1]))
        accepted.append(draws @ np.stack([count_at_least(each, thresholds) for each in scores]))
    pairs = [pair for pair in zip(*accepted, strict=True) if pair[1][0]]
    return _interval([equal_error_rate(false / false[0], 1 - true / true[0]) for false, true in pairs])


def paired_p_value(first: np.ndarray, second: np.ndarray, owners: Sequence[str]) -> float:
    """Two-sided sign-flip test on each person's difference in hits between two models."""
    differences = np.bincount(np.unique(owners, return_inverse=True)[1], first - second)
    signs = np.random.default_rng(0).choice([-1, 1], (10 * _RESAMPLES, len(differences)))
    extreme = np.abs(signs @ differences) >= abs(differences.sum()) - 1e-9
    return float((extreme.sum() + 1) / (len(extreme) + 1))


def differ_across_seeds(first: Sequence[float], second: Sequence[float]) -> bool:
    """Welch's test at 5%, for two cells that each ran with several seeds."""
    if np.ptp(first) == 0 and np.ptp(second) == 0:
        return bool(first[0] != second[0])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # One side may not vary at all.
        return bool(stats.ttest_ind(first, second, equal_var=False).pvalue < 0.05)


def _resample_people(owners: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each probe's person, and how often each resample draws each person."""
    names, person = np.unique(owners, return_inverse=True)
    draws = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), _RESAMPLES)
    return person, draws.astype(np.float64)


def _interval(values: Sequence[float] | np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, _PERCENTILES)
    return float(low), float(high)
