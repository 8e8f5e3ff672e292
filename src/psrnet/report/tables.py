"""The report's tables, as rows of text under column names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psrnet.evaluation.statistics import bootstrap_mean, paired_p_value
from psrnet.experiment.run import window_metric
from psrnet.report.heatmap import heatmap_metrics, level_with_best
from psrnet.report.paper import GRIDS, TABLE_2
from psrnet.report.results import Group

Table = list[dict[str, Any]]
_MORE_METRICS = {
    "rank5": "rank-5",
    "macro_f1": "macro F1",
    "beat_accuracy": "beats",
    "tar_at_far_1pct": "true accepts at 1%",
    "tar_at_far_0.1pct": "true accepts at 0.1%",
    "pairwise_sensitivity": "pairwise sensitivity",
    "pairwise_specificity": "pairwise specificity",
    "own_rule_true_accepts": "own rule: true accepts",
    "own_rule_false_accepts": "own rule: false accepts",
    "open_set_detection": "open-set detection",
    "open_set_false_alarm": "open-set false alarm",
}


def leaderboard(ranked: Sequence[Group]) -> Table:
    """`ranked` has the best first. Each probe's hits are averaged over seeds before people are resampled."""
    outcomes = [_hits(group) for group in ranked]
    best_hits, best_owners = outcomes[0]
    rows = []
    for group, (hits, owners) in zip(ranked, outcomes, strict=True):
        comparable = group is not ranked[0] and owners == best_owners
        p_value = paired_p_value(hits, best_hits, owners) if comparable else None
        rows.append(
            {
                "model": group.title,
                "rank-1 %": _percent(group, "rank1"),
                "rank-1 interval": _interval(*bootstrap_mean(hits, owners)),
                "p against the first": ""
                if p_value is None
                else "<0.001"
                if p_value < 1e-3
                else f"{p_value:.3f}",
                "EER %": _percent(group, "eer"),
                "EER interval": _interval(group.mean("eer_low"), group.mean("eer_high")),
                "not acquired": f"{group.mean('n_failed_to_acquire'):g}",
                **_cost(group),
            }
        )
    return rows


def more_metrics(groups: Sequence[Group]) -> Table:
    present = {key: name for key, name in _MORE_METRICS.items() if any(group.values(key) for group in groups)}
    return [
        {"model": group.title} | {name: _percent(group, key) for key, name in present.items()}
        for group in groups
    ]


def cell_table(groups: Sequence[Group]) -> Table:
    metric, title = list(heatmap_metrics(groups).items())[-1]
    tied = level_with_best(groups, metric)
    return [
        {"delay (ms)": group.delay_ms, "grid": group.grid, f"beats %, {title}": _percent(group, metric, 2)}
        | ({"best, or level with it?": "yes" if group in tied else "no"} if tied else {})
        | {"rank-1 %": _percent(group, "rank1"), "EER %": _percent(group, "eer"), **_cost(group)}
        for group in groups
        if group.finished
    ]


def beside_the_paper(groups: Sequence[Group]) -> Table:
    """Table 2 with ours in each cell. Runs shorter than the first window set their last epoch beside it."""
    cells = {(group.delay_ms, group.grid): group for group in groups}
    covered = {
        window: window_metric(window)
        for window in TABLE_2
        if window_metric(window) in heatmap_metrics(groups)
    }
    rows = []
    for window, metric in (covered or {next(iter(TABLE_2)): "beat_accuracy"}).items():
        epochs = "{}–{}".format(*window) if covered else "our last / their {}–{}".format(*window)
        for delay, theirs in TABLE_2[window].items():
            row: dict[str, Any] = {"epochs": epochs, "delay (ms)": delay}
            for grid, value in zip(GRIDS, theirs, strict=True):
                ours = _percent(cells[delay, grid], metric, 2) if (delay, grid) in cells else ""
                row[f"grid {grid}"] = f"{ours or '–'} / {value:.2f}"
            rows.append(row)
    return rows


def _hits(group: Group) -> tuple[np.ndarray, Sequence[str]]:
    trials = [run.folder.trials().of_enrolled() for run in group.finished]
    return np.mean([each.hits() for each in trials], axis=0), trials[0].owners


def _cost(group: Group) -> dict[str, str]:
    return {
        "parameters": f"{group.mean('n_parameters'):,.0f}",
        "size (MB)": f"{group.mean('model_bytes') / 1e6:.2f}",
        "fit (s)": f"{group.mean('fit_s'):.1f}",
        "score (s)": f"{group.mean('score_s'):.2f}",
    }


def _percent(group: Group, metric: str, digits: int = 1) -> str:
    if not group.values(metric):
        return ""
    spread = f" ± {100 * group.spread(metric):.{digits}f}" if len(group.values(metric)) > 1 else ""
    return f"{100 * group.mean(metric):.{digits}f}{spread}"


def _interval(low: float, high: float) -> str:
    return f"{100 * low:.1f}–{100 * high:.1f}"
