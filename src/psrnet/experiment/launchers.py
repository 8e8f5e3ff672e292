"""Handing cells to a Hydra launcher plugin: Slurm, submitit's local executor, or joblib."""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from threading import Event, Thread

import submitit
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict, read_write

from psrnet.errors import PsrnetError
from psrnet.experiment.config import Composer, quoted

_log = logging.getLogger(__name__)
_POLL_S = 1.0
# Unless the user says otherwise: a cell that runs out of time is queued again, and locally it has no limit.
_DEFAULTS = {"submitit_slurm": ("max_num_timeout", 20), "submitit_local": ("timeout_min", 10**6)}


def launcher_name(composer: Composer) -> str:
    with composer.hydra() as config:
        return config.hydra.runtime.choices["hydra/launcher"]


def launch(
    composer: Composer,
    jobs: Mapping[str, Callable[[], None]],
    out: Path,
    workers: int,
    poll: Callable[[], None],
) -> None:
    """Run the jobs through the chosen launcher, calling `poll` while they run."""
    from hydra._internal.callbacks import Callbacks  # A launcher's context has no public constructor.

    name, folder = launcher_name(composer), out / "launcher"
    with composer.hydra() as config:
        with read_write(config.hydra), open_dict(config.hydra):
            config.hydra.mode, config.hydra.sweep.dir = RunMode.MULTIRUN, str(folder)
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir={quoted(str(folder))}")  # for the jobs
            if name in _DEFAULTS and not composer.given(f"hydra.launcher.{_DEFAULTS[name][0]}"):
                config.hydra.launcher[_DEFAULTS[name][0]] = _DEFAULTS[name][1]
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(context, partial(_run_named, jobs), config)
        # The launcher composes a config for each job. All that a job needs of it is the cell's name.
        shared = [word for word in config.hydra.overrides.task if word.lstrip("+").startswith("experiment=")]
        overrides = [[*shared, f"+cell='{cell}'"] for cell in jobs]
        earlier, done = _submitted(folder), Event()
        watcher = Thread(target=_watch, args=(poll, done), daemon=True)
        watcher.start()
        try:
            if name == "submitit_local":  # It would start every job at once.
                with ThreadPoolExecutor(workers) as pool:
                    futures = [
                        pool.submit(launcher.launch, [each], index) for index, each in enumerate(overrides)
                    ]
                    try:
                        for future in futures:
                            if error := future.exception():
                                _log.error("a job was lost: %s", _first_line(error))
                    finally:
                        pool.shutdown(cancel_futures=True)
            else:
                launcher.launch(overrides, 0)
        except Exception as error:
            if not (job_ids := _submitted(folder) - earlier):
                raise PsrnetError(f"hydra/launcher={name} could not start: {_first_line(error)}") from error
            # The plugin gives up at the first job that Slurm killed, while the others are still at work.
            _log.error("a job was lost: %s", _first_line(error))
            for job_id in job_ids:
                submitit.SlurmJob(config.hydra.launcher.submitit_folder, job_id).wait()
        finally:
            done.set()
            watcher.join()


def _run_named(jobs: Mapping[str, Callable[[], None]], config: DictConfig) -> None:
    jobs[config.cell]()


def _watch(poll: Callable[[], None], done: Event) -> None:
    while not done.wait(_POLL_S):
        poll()


def _submitted(folder: Path) -> set[str]:
    return {path.name.removesuffix("_submitted.pkl") for path in folder.rglob("*_submitted.pkl")}


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
