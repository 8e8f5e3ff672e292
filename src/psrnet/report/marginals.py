"""One axis of a heatmap by itself: each delay averaged over the grids, or each grid over the delays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psrnet.report.results import Group, Run, axis_values


@dataclass(frozen=True)
class Marginal:
    """`pooled` has every run at this value. `averaged` has one for each seed and fold, with their means."""

    value: float
    pooled: Group
    averaged: Group


def marginals(groups: Sequence[Group], axis: str, metrics: Collection[str]) -> list[Marginal]:
    """Empty unless the heatmap is a full rectangle: a missing run would shift the mean of its row."""
    sides = [len(axis_values(groups, name)) for name in ("delay_ms", "grid")]
    finished = {frozenset(map(_repeat, group.finished)) for group in groups}
    if min(sides) < 2 or len(groups) < sides[0] * sides[1] or len(finished) > 1:
        return []
    found = []
    for value in axis_values(groups, axis):
        cells = [group for group in groups if getattr(group, axis) == value]
        runs = [run for cell in cells for run in cell.finished]
        repeats = dict.fromkeys(map(_repeat, runs))
        means = [_mean([run for run in runs if _repeat(run) == each], metrics) for each in repeats]
        found.append(Marginal(value, replace(cells[0], runs=runs), replace(cells[0], runs=means)))
    return found


def _repeat(run: Run) -> tuple[int, int]:
    return run.labels["seed"], run.fold


def _mean(runs: Sequence[Run], metrics: Collection[str]) -> Run:
    return replace(runs[0], metrics={key: np.mean([run.metrics[key] for run in runs]) for key in metrics})
