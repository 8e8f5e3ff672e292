"""Scoring a finished model without training: `psrnet evaluate`, and the winner of a search."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from psrnet.errors import InputError, PsrnetError
from psrnet.evaluation.split import Split
from psrnet.experiment.configuring.composer import Composer
from psrnet.experiment.configuring.config_folder import CONFIG_FOLDER
from psrnet.experiment.configuring.trainer_arguments import chosen_device
from psrnet.experiment.launching.machine import tune_process
from psrnet.experiment.running.cell import Cell, Splits, describe_run
from psrnet.experiment.running.origin import Origin
from psrnet.experiment.running.run_folder import RunFolder
from psrnet.experiment.running.scoring import finish, validation_metrics
from psrnet.model_file import ModelFile
from psrnet.models.base import Model, by_person
from psrnet.settings.parts import targets_in
from psrnet.storage import write_text
from psrnet.training.learned import Learned

_log = logging.getLogger(__name__)
_GROUPS = ("data", "protocol")
_OTHER_KEYS = ("out", "threads", "probe_curve_s", "trainer.accelerator")


def evaluation_cell(source: str, overrides: Sequence[str], config_dir: str | None = None) -> Cell:
    """The run's own data and protocol, but for what `overrides` say. `evaluates` is the model's hash."""
    keys = [word.lstrip("+~").partition("=")[0] for word in overrides]
    for key in keys:
        if key.partition(".")[0] not in _GROUPS and key not in _OTHER_KEYS:
            takes = ", ".join((*_GROUPS, *_OTHER_KEYS))
            raise PsrnetError(
                f"evaluate takes {takes}, not {key}; the model is the run's. To train on, use init_from="
            )
    file, folder = ModelFile.read(source), RunFolder(Path(source).expanduser())
    if folder.manifest_path.exists():
        stored, names = folder.config(), folder.manifest()["settings"]
    elif "data" in keys:
        stored, names = (
            {"model": file.description["model"]["settings"], "seed": 0},
            {"model": Path(source).stem},
        )
    else:
        raise InputError(source, "is a model without its run folder, so name the data, as in data=ecgid")
    inherited = [group for group in _GROUPS if group in stored and group not in keys]
    cell = Composer([*(f"{group}={names[group]}" for group in inherited), *overrides], config_dir).single()
    config = {key: cell.config[key] for key in (*_GROUPS, "out", "threads", "probe_curve_s", "trainer")}
    for group in inherited:
        config[group] = _inherited(source, group, stored[group], config[group], keys)
    other_split = any(key.partition(".")[0] in _GROUPS for key in keys)
    if other_split and "protocol.validation" not in keys and config["protocol"].get("validation"):
        config["protocol"]["validation"] = 0
    of_the_model = {key: stored[key] for key in ("model", "view", "seed") if key in stored}
    choices = cell.choices | {"model": names["model"]}
    return Cell(config | of_the_model | {"evaluates": file.identity}, choices, {})


def evaluate_run(source: str, cell: Cell, path: Path) -> dict[str, Any]:
    """Enrol the split's references in the saved model, score its probes, and write a run folder."""
    tune_process(cell.config["threads"])
    origin = Origin.read(source)
    model = origin.model.move_to(chosen_device(cell.config["trainer"]))
    split = Splits().of(cell, model)
    origin.refuse_seen_probes(split, cell.config)
    if model.learned is None:
        model.learned = _learned_by_name(origin, split, cell.config["data"])

    def enrol(_: RunFolder) -> dict[str, float]:
        started = time.perf_counter()
        model.enroll(split.references)
        return {"fit_s": time.perf_counter() - started} | validation_metrics(model, split)

    return _write(model, split, cell, RunFolder(path), origin, enrol)


def score_finished(trial_path: Path, cell: Cell, out: Path, splits: Splits | None = None) -> dict[str, Any]:
    """Make a whole run folder of one that `run_cell` finished with `validation_only`."""
    trial, model = (
        RunFolder(trial_path),
        Model.load(trial_path).move_to(chosen_device(cell.config["trainer"])),
    )
    origin = Origin.read(str(cell.config["init_from"])) if cell.config.get("init_from") else None
    split = (splits or Splits()).of(cell, model)
    if origin:
        origin.refuse_seen_probes(split, cell.config)

    def take_over(folder: RunFolder) -> dict[str, float]:
        if trial.history_path.exists():
            write_text(folder.history_path, trial.history_path.read_text(encoding="utf-8"))
        return {
            key: value for key, value in trial.metrics().items() if key.startswith(("val_", "fit_", "best_"))
        }

    return _write(model, split, cell, RunFolder(out), origin, take_over)


def _write(
    model: Model,
    split: Split,
    cell: Cell,
    folder: RunFolder,
    origin: Origin | None,
    prepare: Callable[[RunFolder], Mapping[str, float]],
) -> dict[str, Any]:
    with folder.claimed(cell.settings, split):
        if folder.finished:
            _log.info("%s is finished already", folder.path)
            return folder.metrics()
        describe_run(folder, cell.config, split, origin)
        return finish(model, split, folder, cell.labels, prepare(folder), cell.config["probe_curve_s"])


def _inherited(
    source: str, group: str, stored: Mapping[str, Any], composed: Mapping[str, Any], keys: Sequence[str]
) -> dict[str, Any]:
    """The stored values, once it is sure that they name no class but those of the configs at hand."""
    packaged = (
        yaml.safe_load(path.read_text(encoding="utf-8")) for path in (CONFIG_FOLDER / "data").glob("*.yaml")
    )
    if not set(targets_in(stored)) <= {*targets_in(composed), *targets_in(list(packaged))}:
        raise InputError(
            source, f"names a class for its {group} that the configs do not; give {group}= yourself"
        )
    given = {key.split(".")[1] for key in keys if key.startswith(f"{group}.")}
    return {**composed, **{key: value for key, value in stored.items() if key not in given}}


def _learned_by_name(origin: Origin, split: Split, data: Mapping[str, Any]) -> Learned | None:
    """For a model of format version 1, so that its classifier still scores the references that it learned."""
    groups = by_person(origin.learned(split.references, data))
    classes = {person: groups.get(person, []) for person in origin.model.classes}
    return Learned.of(classes, [], None) if origin.records else None
