"""One run: fit a model on a split, score the probes, and write everything down."""

import logging
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger

from psrnet.calibration.tail import calibrate
from psrnet.errors import Terminated
from psrnet.evaluation.loading import UnsuitablePairing
from psrnet.evaluation.split import Split
from psrnet.experiment.configuring.callbacks import CompileStep, best_epoch, placed_in
from psrnet.experiment.configuring.trainer_arguments import trainer_arguments
from psrnet.experiment.running.checkpoints import ResumePoints, SafeCheckpointIO, latest_checkpoint
from psrnet.experiment.running.epoch_windows import WindowHits
from psrnet.experiment.running.history import EpochRecorder, HistoryLogger
from psrnet.experiment.running.run_folder import RunFolder
from psrnet.experiment.running.scoring import finish, validation_metrics
from psrnet.models.base import Model
from psrnet.storage import write_json
from psrnet.training.trainer import plain_trainer

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """`labels` lead the metrics. `trainer` holds Lightning's arguments, and `compile`."""

    labels: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    trainer: Mapping[str, Any] = field(default_factory=dict)
    probe_curve_s: Sequence[float] = ()
    callbacks: Sequence[Callback] = ()
    init_from: Model | None = None


def check_pairing(model: Model, split: Split) -> None:
    unseen = split.enrols_unseen or (split.validation and split.validation.kind == "unseen_people")
    if unseen and not model.enrols_unseen:
        raise UnsuitablePairing("this model can only score people it learned from; use another protocol")


def run(
    model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None = None
) -> dict[str, Any]:
    """Go on from the folder's last finished epoch, if it has one. Returns what `metrics.json` holds."""
    windows = WindowHits()
    learning = _fit(model, split, folder, options, logger, windows)
    references = list(map(model.matcher.filtered, split.references))
    model.calibration = calibrate(model.matcher, references, model.classes if model.epochs else ())
    known = validation_metrics(model, split) | learning
    return finish(model, split, folder, options.labels, known, options.probe_curve_s, windows)


def _fit(
    model: Model,
    split: Split,
    folder: RunFolder,
    options: RunOptions,
    logger: Logger | None,
    windows: WindowHits,
) -> dict[str, float]:
    """`fit_s` is the time spent learning and enrolling, with the epochs of earlier attempts."""
    write_json(folder.split_path, split.describe())
    trainer = _trainer(model, split, folder, options, logger, windows)
    checkpoint, epochs_done = latest_checkpoint(folder.checkpoints)
    if checkpoint:
        _log.info("going on after epoch %d", epochs_done)
    # Only what is given, since a user's own `fit` may know no more than the first release passed.
    newer = {"validation": split.validation, "init_from": options.init_from}
    given: dict[str, Any] = {name: value for name, value in newer.items() if value is not None}
    started = time.perf_counter()
    try:
        with redirect_stdout(sys.stderr):  # Progress bars and summaries must not mix with the metrics.
            model.fit(
                split.background,
                split.references,
                trainer=trainer,
                seed=options.seed,
                resume_from=checkpoint,
                **given,
            )
    except SystemExit as stop:  # Lightning's answer to Ctrl-C and to SIGTERM
        if trainer.received_sigterm:
            raise Terminated from stop
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise  # submitit leaves this way once it has requeued the job.
    history = folder.history()
    earlier = sum(row["train_s"] for row in history[:epochs_done])
    fit_s = time.perf_counter() - started + earlier - sum(row["probe_s"] for row in history[epochs_done:])
    for profile in folder.path.glob("fit-profile*"):
        _log.warning("the profile is in %s", profile)
    return {"fit_s": fit_s} | best_epoch(trainer)


def _trainer(
    model: Model,
    split: Split,
    folder: RunFolder,
    options: RunOptions,
    logger: Logger | None,
    windows: WindowHits,
) -> Trainer:
    arguments = trainer_arguments(options.trainer, folder.path)
    if arguments.get("max_epochs") is None:
        arguments["max_epochs"] = model.epochs
    enrolled = {recording.person for recording in split.references}
    watched = [] if split.enrols_unseen else [probe for probe in split.probes if probe.person in enrolled]
    callbacks = [
        *placed_in(folder.checkpoints, options.callbacks),
        *([CompileStep()] if options.trainer.get("compile") else []),
        EpochRecorder(folder.history_path, watched, windows),
        ResumePoints(folder.checkpoints, pausable=not split.probes),
    ]
    arguments["plugins"].append(SafeCheckpointIO())
    return plain_trainer(
        **arguments, callbacks=callbacks, logger=[*([logger] if logger else []), HistoryLogger()]
    )
