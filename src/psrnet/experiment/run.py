"""One run: fit a model on a split, score the probes, and write everything down."""

import logging
import math
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger

from psrnet.calibration.tail import calibrate
from psrnet.errors import Terminated
from psrnet.evaluation.loading import UnsuitablePairing
from psrnet.evaluation.metrics import evaluate, quick_metrics
from psrnet.evaluation.split import Split, first_seconds
from psrnet.evaluation.trials import Trials
from psrnet.experiment.callbacks import CompileStep, best_epoch, placed_in
from psrnet.experiment.checkpoints import ResumePoints, SafeCheckpointIO, latest_checkpoint
from psrnet.experiment.history import EpochRecorder, HistoryLogger
from psrnet.experiment.run_folder import RunFolder
from psrnet.experiment.trainer_arguments import trainer_arguments
from psrnet.models.base import Model
from psrnet.models.saliency import has_portraits, saliency
from psrnet.storage import atomic_path, write_json
from psrnet.training.trainer import plain_trainer

_log = logging.getLogger(__name__)
#: Chan et al. (2023) report the mean accuracy over each of these epochs, never the best epoch.
EPOCH_WINDOWS = ((16, 30), (31, 45), (46, 60), (61, 75))


@dataclass(frozen=True)
class RunOptions:
    """`labels` lead the metrics. `trainer` holds Lightning's arguments, and `compile`."""

    labels: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    trainer: Mapping[str, Any] = field(default_factory=dict)
    probe_curve_s: Sequence[float] = ()
    callbacks: Sequence[Callback] = ()
    init_from: Model | None = None


def window_metric(window: tuple[int, int]) -> str:
    return "beat_accuracy_epochs_{}_{}".format(*window)


def check_pairing(model: Model, split: Split) -> None:
    unseen = split.enrols_unseen or (split.validation and split.validation.kind == "unseen_people")
    if unseen and not model.enrols_unseen:
        raise UnsuitablePairing("this model can only score people it learned from; use another protocol")


def run(
    model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None = None
) -> dict[str, Any]:
    """Go on from the folder's last finished epoch, if it has one. Returns what `metrics.json` holds."""
    learning = _fit(model, split, folder, options, logger)
    references = list(map(model.matcher.filtered, split.references))
    model.calibration = calibrate(model.matcher, references, model.classes if model.epochs else ())
    return finish(model, split, folder, options, validation_metrics(model, split) | learning)


def validation_metrics(model: Model, split: Split) -> dict[str, float]:
    """Of the finished model, which has the split's references enrolled before and after."""
    if (held_out := split.validation) is None:
        return {}
    others = list(map(id, held_out.references)) != list(map(id, split.references))
    scores = (model.enroll(held_out.references) if others else model).score(held_out.probes)
    owners = [probe.person for probe in held_out.probes]
    metrics = quick_metrics(scores, model.people, owners) | {"loss": model.validation_loss(scores, owners)}
    if others:
        model.enroll(split.references)
    return {f"val_{name}": value for name, value in metrics.items() if math.isfinite(value)}


def finish(
    model: Model, split: Split, folder: RunFolder, options: RunOptions, known: Mapping[str, Any]
) -> dict[str, Any]:
    """Score the probes, if the split has any, and write the folder's files. `known` are metrics so far."""
    write_json(folder.split_path, split.describe())
    metrics = {**options.labels, **(_score(model, split, folder, options) if split.probes else {})}
    model.save(folder.model_path)
    _draw(model, split, folder)
    _keep_saliency(model, split, folder)
    metrics |= {
        "n_failed_to_enrol": len(model.people) - len(model.templates),
        "n_excluded": len(split.excluded),
        "n_parameters": sum(parameter.numel() for parameter in model.parameters()),
        "model_bytes": folder.model_path.stat().st_size,
        "epochs": len(folder.history()),
        **known,
    }
    write_json(folder.metrics_path, metrics)
    return metrics


def _score(model: Model, split: Split, folder: RunFolder, options: RunOptions) -> dict[str, float]:
    started = time.perf_counter()
    scores = model.score(split.probes)
    score_s = time.perf_counter() - started
    owners = [probe.person for probe in split.probes]
    metrics = evaluate(scores, model.people, owners) | _window_means(folder)
    for seconds in options.probe_curve_s:
        shorter = Trials(model.score(first_seconds(split.probes, seconds)).matrix, model.people, owners)
        metrics[f"rank1_at_{seconds:g}s"] = float(shorter.of_enrolled().hits().mean())
    folder.write_trials(Trials(scores.matrix, model.people, owners))
    return metrics | {"score_s": score_s}


def _fit(
    model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None
) -> dict[str, float]:
    """`fit_s` is the time spent learning and enrolling, with the epochs of earlier attempts."""
    write_json(folder.split_path, split.describe())
    trainer = _trainer(model, split, folder, options, logger)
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
    model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None
) -> Trainer:
    arguments = trainer_arguments(options.trainer, folder.path)
    if arguments.get("max_epochs") is None:
        arguments["max_epochs"] = model.epochs
    enrolled = {recording.person for recording in split.references}
    watched = [] if split.enrols_unseen else [probe for probe in split.probes if probe.person in enrolled]
    callbacks = [
        *placed_in(folder.checkpoints, options.callbacks),
        *([CompileStep()] if options.trainer.get("compile") else []),
        EpochRecorder(folder.history_path, watched),
        ResumePoints(folder.checkpoints, pausable=not split.probes),
    ]
    arguments["plugins"].append(SafeCheckpointIO())
    return plain_trainer(
        **arguments, callbacks=callbacks, logger=[*([logger] if logger else []), HistoryLogger()]
    )


def _window_means(folder: RunFolder) -> dict[str, float]:
    curve = [row["beat_accuracy"] for row in folder.history() if "beat_accuracy" in row]
    covered = [(first, last) for first, last in EPOCH_WINDOWS if last <= len(curve)]
    return {
        window_metric((first, last)): sum(curve[first - 1 : last]) / (last - first + 1)
        for first, last in covered
    }


def _draw(model: Model, split: Split, folder: RunFolder) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    with torch.no_grad():
        model.draw(figure, list(map(model.matcher.filtered, split.references)))
    if figure.axes:
        with atomic_path(folder.picture_path) as scratch:
            figure.savefig(scratch, dpi=90)


def _keep_saliency(model: Model, split: Split, folder: RunFolder) -> None:
    """Of one beat of the first probe, so that a report can draw it without the recordings."""
    probe = next((each for each in split.probes if each.n_beats and each.person in model.templates), None)
    if probe and has_portraits(model) and len(model.templates) > 1:
        with atomic_path(folder.saliency_path) as scratch:
            np.savez_compressed(scratch, **asdict(saliency(model, probe, probe.person, n_beats=1)))
