"""One axis of a heatmap by itself: each delay averaged over the grids, or each grid over the delays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psrnet.report.results import Group, Run, axis_values


def marginals(groups: Sequence[Group], axis: str) -> dict[float, Group]:
    """All runs at each value. Empty if the heatmap has a gap, which would shift the mean of its row."""
    sides = [len(axis_values(groups, name)) for name in ("delay_ms", "grid")]
    finished = {frozenset(map(_repeat, group.finished)) for group in groups}
    if min(sides) < 2 or len(groups) < sides[0] * sides[1] or len(finished) > 1:
        return {}
    return {
        value: replace(
            groups[0], runs=[run for each in groups if getattr(each, axis) == value for run in each.finished]
        )
        for value in axis_values(groups, axis)
    }


def averaged(pooled: Group, metric: str) -> Group:
    """With one run for each seed and fold, which holds their mean."""
    repeats: dict[tuple[int, int], list[Run]] = {}
    for run in pooled.runs:
        repeats.setdefault(_repeat(run), []).append(run)
    means = [
        replace(runs[0], metrics={metric: np.mean([run.metrics[metric] for run in runs])})
        for runs in repeats.values()
    ]
    return replace(pooled, runs=means)


def _repeat(run: Run) -> tuple[int, int]:
    return run.labels["seed"], run.fold
