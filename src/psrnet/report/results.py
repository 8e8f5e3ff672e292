"""The runs of a folder, as a report shows them: runs that differ only by seed are one group."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psrnet.errors import InputError
from psrnet.experiment.run_folder import RunFolder
from psrnet.experiment.sweep_folder import SweepFolder

_OWN_COLUMNS = {"model", "seed", "psr.delay_ms", "psr.grid", "model.delay_ms", "model.grid"}


@dataclass(frozen=True)
class Run:
    """`metrics` is empty until the run has finished. `extras` are its values on the sweep's other axes."""

    folder: RunFolder
    labels: dict[str, Any]
    extras: dict[str, Any]
    metrics: dict[str, Any]

    @property
    def status(self) -> str:
        return "finished" if self.metrics else "failed" if self.folder.error else "unfinished"

    @property
    def variant(self) -> str:
        return " ".join([self.labels["model"], *(f"{key}={value}" for key, value in self.extras.items())])

    def row(self) -> dict[str, Any]:
        ending = {"status": self.status, "error": self.folder.error, "cell": self.folder.path.name}
        return self.labels | self.extras | self.metrics | ending


@dataclass(frozen=True)
class Group:
    variant: str
    delay_ms: float | None
    grid: int | None
    runs: list[Run]

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.metrics]

    @property
    def n_failed(self) -> int:
        return sum(run.status == "failed" for run in self.runs)

    @property
    def title(self) -> str:
        return self.variant if self.grid is None else f"{self.variant} ({self.delay_ms} ms, grid {self.grid})"

    def values(self, metric: str) -> list[float]:
        return [run.metrics[metric] for run in self.runs if metric in run.metrics]

    def mean(self, metric: str) -> float:
        return float(np.mean(values)) if (values := self.values(metric)) else np.nan

    def spread(self, metric: str) -> float:
        """The standard deviation over seeds."""
        return float(np.std(values, ddof=1)) if len(values := self.values(metric)) > 1 else np.nan


def load_runs(path: Path) -> list[Run]:
    sweep, single = SweepFolder(path), RunFolder(path)
    if single.manifest_path.exists():
        single.manifest()
        if not single.finished:
            raise InputError(path, "holds a run that has not finished; its train command goes on with it")
        metrics = single.metrics()
        labels = {key: metrics[key] for key in ("model", "data", "protocol", "delay_ms", "grid", "seed")}
        return [Run(single, labels, {}, metrics)]
    if not (cells := sweep.cells()):
        raise InputError(path, "holds no run or sweep; give the out= folder of psrnet train or psrnet sweep")
    axes = dict.fromkeys(axis for cell in cells for axis in cell["axes"] if axis not in _OWN_COLUMNS)
    runs = []
    for cell in cells:
        folder = sweep.run_folder(cell["name"])
        extras = {axis: cell["settings"].get(axis, cell["axes"].get(axis)) for axis in axes}
        runs.append(Run(folder, cell["labels"], extras, folder.metrics() if folder.finished else {}))
    return runs


def group_runs(runs: Iterable[Run]) -> list[Group]:
    groups: dict[tuple[Any, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.variant, run.labels["delay_ms"], run.labels["grid"]), []).append(run)
    return [Group(variant, delay, grid, members) for (variant, delay, grid), members in groups.items()]


def portrait_studies(groups: Sequence[Group]) -> dict[str, list[Group]]:
    """The groups that belong in a heatmap, by variant. One cell among other models is no study."""
    studies: dict[str, list[Group]] = {}
    for group in groups:
        if isinstance(group.grid, int) and isinstance(group.delay_ms, int | float):
            studies.setdefault(group.variant, []).append(group)
    return {variant: cells for variant, cells in studies.items() if len(cells) > 1 or len(groups) == 1}


def axis_values(groups: Iterable[Group], name: str) -> list[Any]:
    return sorted({getattr(group, name) for group in groups})
