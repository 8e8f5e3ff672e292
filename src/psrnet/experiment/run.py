"""One run: fit a model on a split, score the probes, and write everything down."""

import logging
import platform
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import torch
from matplotlib.figure import Figure
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger

from psrnet.calibration.tail import calibrate
from psrnet.evaluation.loading import UnsuitablePairing
from psrnet.evaluation.metrics import evaluate
from psrnet.evaluation.split import Split, first_seconds
from psrnet.evaluation.trials import Trials
from psrnet.experiment.callbacks import CompileStep, EpochRecorder
from psrnet.experiment.checkpoints import SafeCheckpointIO, latest_checkpoint
from psrnet.experiment.run_folder import RunFolder
from psrnet.models.base import Model
from psrnet.storage import atomic_path, write_json
from psrnet.training.trainer import plain_trainer

_log = logging.getLogger(__name__)
_PACKAGES = ("psrnet", "torch", "torchvision", "pytorch-lightning", "hydra-core", "numpy", "scipy", "wfdb")
#: Chan et al. (2023) report the mean accuracy over each of these epochs, never the best epoch.
EPOCH_WINDOWS = ((16, 30), (31, 45), (46, 60), (61, 75))


@dataclass(frozen=True)
class RunOptions:
    """`labels` lead the metrics. `trainer` holds Lightning's arguments, and `compile`."""

    labels: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    trainer: Mapping[str, Any] = field(default_factory=dict)
    probe_curve_s: Sequence[float] = ()


def window_metric(window: tuple[int, int]) -> str:
    return "beat_accuracy_epochs_{}_{}".format(*window)


def check_pairing(model: Model, split: Split) -> None:
    if split.enrols_unseen and not model.enrols_unseen:
        raise UnsuitablePairing("this model can only score people it learned from; use another protocol")


def run(
    model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None = None
) -> dict[str, Any]:
    """Go on from the folder's last finished epoch, if it has one. Returns what `metrics.json` holds."""
    versions = {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}
    write_json(folder.path / "versions.json", versions)
    write_json(folder.split_path, split.describe())
    fit_s = _fit(model, split, folder, options, logger)

    started = time.perf_counter()
    scores = model.score(split.probes)
    score_s = time.perf_counter() - started
    owners = [probe.person for probe in split.probes]
    metrics = {**options.labels, **evaluate(scores, model.people, owners), **_window_means(folder)}
    for seconds in options.probe_curve_s:
        shorter = Trials(model.score(first_seconds(split.probes, seconds)).matrix, model.people, owners)
        metrics[f"rank1_at_{seconds:g}s"] = float(shorter.of_enrolled().hits().mean())

    model.calibration = calibrate(model.matcher, split.references, model.classes if model.epochs else ())
    model.save(folder.model_path)
    folder.write_trials(Trials(scores.matrix, model.people, owners))
    _draw(model, split, folder)
    metrics |= {
        "n_failed_to_enrol": len(model.people) - len(model.templates),
        "n_excluded": len(split.excluded),
        "n_parameters": sum(parameter.numel() for parameter in model.parameters()),
        "model_bytes": folder.model_path.stat().st_size,
        "epochs": len(folder.history()),
        "fit_s": fit_s,
        "score_s": score_s,
    }
    write_json(folder.metrics_path, metrics)
    return metrics


def _fit(model: Model, split: Split, folder: RunFolder, options: RunOptions, logger: Logger | None) -> float:
    """Returns the seconds spent learning and enrolling, with the epochs of earlier attempts."""
    settings = dict(options.trainer)
    enrolled = {recording.person for recording in split.references}
    watched = [] if split.enrols_unseen else [probe for probe in split.probes if probe.person in enrolled]
    callbacks: list[Callback] = [EpochRecorder(folder.history_path, folder.checkpoints, watched)]
    if settings.pop("compile", False):
        callbacks.append(CompileStep())
    if settings.get("max_epochs") is None:
        settings["max_epochs"] = model.epochs
    if torch.cuda.device_count():
        settings.setdefault("deterministic", "warn")
    trainer = plain_trainer(
        **settings,
        callbacks=callbacks,
        logger=logger or False,
        plugins=[SafeCheckpointIO()],
        default_root_dir=folder.path,
    )
    checkpoint, epochs_done = latest_checkpoint(folder.checkpoints)
    if checkpoint:
        _log.info("going on after epoch %d", epochs_done)

    started = time.perf_counter()
    try:
        model.fit(
            split.background, split.references, trainer=trainer, seed=options.seed, resume_from=checkpoint
        )
    except SystemExit as stop:  # Lightning's answer to Ctrl-C and to SIGTERM
        raise KeyboardInterrupt from stop
    history = folder.history()
    earlier = sum(row["train_s"] for row in history[:epochs_done])
    return time.perf_counter() - started + earlier - sum(row["probe_s"] for row in history[epochs_done:])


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
        model.draw(figure, split.references)
    if figure.axes:
        with atomic_path(folder.picture_path) as scratch:
            figure.savefig(scratch, dpi=90)
