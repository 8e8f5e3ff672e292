"""A sweep: plan its cells, skip the finished ones, and run the rest."""

import logging
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from psrnet.errors import PsrnetError
from psrnet.evaluation.loading import UnsuitablePairing
from psrnet.experiment.cell import Cell, Splits, attempt_cell, make
from psrnet.experiment.config import Composer
from psrnet.experiment.launchers import launch, launcher_name
from psrnet.experiment.machine import has_accelerator, tune_process, workers_that_fit
from psrnet.experiment.progress import Progress
from psrnet.experiment.sweep_folder import SweepFolder
from psrnet.experiment.workers import run_side_by_side

_log = logging.getLogger(__name__)


def sweep(composer: Composer, cells: Sequence[Cell], out: Path) -> list[str]:
    """Run the cells in `out`, and return the names of those that did not finish."""
    # One thread a cell unless told otherwise: it is the fastest use of the cores, and the same everywhere.
    cells = [replace(cell, config=cell.config | {"threads": cell.config["threads"] or 1}) for cell in cells]
    tune_process(1)  # A process that has used several threads cannot be forked safely.
    make(cells[0].config["logger"])
    folder, splits, launcher = SweepFolder(out.resolve()), Splits(), launcher_name(composer)
    cells, refusals = _plan(cells, folder, splits, may_skip=not composer.given("model"))
    folder.add(cells)
    first = next(cell for cell in cells if cell.name not in refusals)
    folder.keep_example_beat(splits.of(first, make(first.config["model"])).references)

    pending = {cell.name: cell for cell in cells if not folder.run_folder(cell.name).finished}
    for name in {cell.name for cell in cells} - set(pending):
        folder.run_folder(name).drop_checkpoints()  # A kill may have come between finishing and tidying.
    if len(pending) < len(cells):
        _log.warning("%d of %d cells are finished already", len(cells) - len(pending), len(cells))
    folders = {name: folder.run_folder(name) for name in pending}
    for name, run_folder in folders.items():
        run_folder.clear_error()
        if name in refusals:
            run_folder.write_error(str(refusals[name]))
    config = cells[0].config
    on_one_cpu = config["trainer"]["devices"] == 1 and (
        config["trainer"]["accelerator"] == "cpu" or not has_accelerator()
    )
    workers = config["workers"] or (workers_that_fit(config["threads"]) if on_one_cpu else 1)
    fork = on_one_cpu and sys.platform == "linux"
    progress = Progress(folders, len(cells), workers)
    progress.poll()

    shared = splits if launcher == "basic" and (fork or workers == 1) else None
    jobs = {
        name: partial(attempt_cell, cell, folders[name].path, shared, folder.path.name)
        for name, cell in pending.items()
        if name not in refusals
    }

    def on_end(name: str, exit_code: int | None = None) -> None:
        if not folders[name].finished and not folders[name].error:
            code = f" (exit code {exit_code})" if exit_code else ""
            folders[name].write_error(
                f"its process ended before the run did{code}; it may have run out of memory"
            )
        progress.poll()

    if launcher != "basic" and jobs:
        launch(composer, jobs, folder.path, workers, progress.poll)
        for name in jobs:
            on_end(name)
    elif fork or workers > 1:
        run_side_by_side(jobs, workers, fork, on_end)
    else:
        for name, job in jobs.items():
            job()
            on_end(name)
    return [name for name, run_folder in folders.items() if not run_folder.finished]


def _plan(
    cells: Sequence[Cell], folder: SweepFolder, splits: Splits, may_skip: bool
) -> tuple[list[Cell], dict[str, PsrnetError]]:
    """Find out before any training which cells cannot work. An experiment's own list of models may be cut."""
    planned, refusals = [], {}
    for cell in cells:
        optional = may_skip and "model" in cell.axes
        try:
            if (
                optional
                and cell.choices["model"] in cell.config["sweep"]["needs_gpu"]
                and not has_accelerator()
            ):
                raise UnsuitablePairing("it needs a GPU; name it in model= to run it anyway")
            split = splits.of(cell, make(cell.config["model"]))
        except PsrnetError as error:
            if optional and isinstance(error, UnsuitablePairing):
                _log.warning("leaving out %s: %s", cell.choices["model"], error)
                continue
            refusals[cell.name] = error
        else:
            folder.run_folder(cell.name).check_same(cell.settings, split.digest)
        planned.append(cell)
    if len(refusals) == len(planned):
        raise next(iter(refusals.values()), PsrnetError("no model of this experiment suits these settings"))
    return planned, refusals
