"""Scoring a fitted model, and writing down what came of it."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from psrnet.evaluation.metrics import evaluate, quick_metrics
from psrnet.evaluation.split import Split, first_seconds
from psrnet.evaluation.split_table import write_split_table
from psrnet.evaluation.trials import Trials
from psrnet.experiment.running.run_folder import RunFolder
from psrnet.models.base import Model
from psrnet.models.saliency import has_portraits, saliency
from psrnet.storage import atomic_path, write_json

#: Chan et al. (2023) report the mean accuracy over each of these epochs, never the best epoch.
EPOCH_WINDOWS = ((16, 30), (31, 45), (46, 60), (61, 75))


def window_metric(window: tuple[int, int]) -> str:
    return "beat_accuracy_epochs_{}_{}".format(*window)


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
    model: Model,
    split: Split,
    folder: RunFolder,
    labels: Mapping[str, Any],
    known: Mapping[str, Any],
    probe_curve_s: Sequence[float],
) -> dict[str, Any]:
    """Score the probes, if the split has any, and write the folder's files. `known` are metrics so far."""
    write_json(folder.split_path, split.describe())
    write_split_table(folder.path / "split.csv", split)
    metrics = {**labels, **(_score(model, split, folder, probe_curve_s) if split.probes else {})}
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


def _score(model: Model, split: Split, folder: RunFolder, probe_curve_s: Sequence[float]) -> dict[str, float]:
    started = time.perf_counter()
    scores = model.score(split.probes)
    score_s = time.perf_counter() - started
    owners = [probe.person for probe in split.probes]
    metrics = evaluate(scores, model.people, owners) | _window_means(folder)
    for seconds in probe_curve_s:
        shorter = Trials(model.score(first_seconds(split.probes, seconds)).matrix, model.people, owners)
        metrics[f"rank1_at_{seconds:g}s"] = float(shorter.of_enrolled().hits().mean())
    folder.write_trials(Trials(scores.matrix, model.people, owners))
    return metrics | {"score_s": score_s}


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
