"""From a resolved config to a model with its parts, and the checks that need no data."""

import inspect
import logging
from collections.abc import Mapping
from functools import cache
from typing import Any

import torch

from psrnet.ecg.band import checked_band
from psrnet.errors import PsrnetError
from psrnet.experiment.configuring.callbacks import check_monitors, users_callbacks
from psrnet.experiment.configuring.instantiate import make
from psrnet.experiment.configuring.trainer_arguments import check_trainer
from psrnet.model_file import ModelFile
from psrnet.models.base import Model
from psrnet.nets.weights import locate_weights
from psrnet.settings.parts import make_part, swapped
from psrnet.training.optimization import make_optimizer, make_scheduler

_log = logging.getLogger(__name__)
_SAVED_PARTS, _TRAINING_PARTS = ("view", "network"), ("augment", "loss", "optimizer", "scheduler")
_ALWAYS_GIVEN = {
    "max_epochs": None,
    "accelerator": "auto",
    "devices": 1,
    "precision": "32-true",
    "compile": False,
}


def make_model(config: Mapping[str, Any]) -> Model:
    """Whatever cannot work is refused here. A part that this model has no use for gets a warning."""
    chosen = {role: part for role in (*_SAVED_PARTS, *_TRAINING_PARTS) if (part := _chosen(config.get(role)))}
    model = _with_saved_parts(config["model"], chosen)
    usable = [role for role in _TRAINING_PARTS if role in chosen and role in model.parts and model.epochs]
    model.use(**{role: chosen[role] for role in usable})
    for role in chosen:
        if role not in (usable if role in _TRAINING_PARTS else _roles_of(model)):
            _warn_once(f"{role}= has no effect: {type(model).__name__} has no {role} to swap")
        elif "_target_" in chosen[role]:
            _warn_of_idle_settings(model, role)
    _set_band(model, config.get("ecg"))
    _check_training(model, config)
    return model


def _chosen(part: Mapping[str, Any] | None) -> dict[str, Any]:
    """A group's default has no `_target_`, and its null keys stand for the model's own values."""
    part = part or {}
    return (
        dict(part) if "_target_" in part else {key: value for key, value in part.items() if value is not None}
    )


def _with_saved_parts(config: Mapping[str, Any], chosen: Mapping[str, Any]) -> Model:
    # The parts stay specs, so that the model's file can name them.
    config = {**config, "_recursive_": False}
    wanted = [role for role in _SAVED_PARTS if role in chosen]
    if not wanted:
        return make(config)
    with torch.random.fork_rng(devices=[]):
        roles = _roles_of(make(config))
    parts = {role: swapped(role, config.get(role), chosen[role]) for role in wanted if role in roles}
    return make(config | parts)


def _roles_of(model: Model) -> list[str]:
    return [role for role in _SAVED_PARTS if role in model.matcher.settings and role in model.settings]


def _warn_of_idle_settings(model: Model, role: str) -> None:
    kinds: list[Any] = [kind for part in (model.matcher, model) for kind in reversed(type(part).__mro__)]
    declared = {
        name: each for kind in kinds for name, each in inspect.signature(kind.__init__).parameters.items()
    }
    read_by_part = model.settings.get(role) or {}
    for name in model.settings_of_parts.get(role, ()):
        if name in model.settings and model.settings[name] not in (
            declared[name].default,
            read_by_part.get(name),
        ):
            _warn_once(f"model.{name} has no effect, since {role}= replaces the model's own {role}")


def _set_band(model: Model, ecg: Mapping[str, Any] | None) -> None:
    band = checked_band(ecg["high_pass_hz"], ecg["low_pass_hz"]) if ecg else None
    if band and not model.matcher.reads_filtered:
        _warn_once(f"ecg.* has no effect: {type(model).__name__} filters the raw signal itself")
    else:
        model.matcher.band = band


def _check_training(model: Model, config: Mapping[str, Any]) -> None:
    trainer, has_validation = config["trainer"], bool(config["protocol"].get("validation"))
    check_trainer(trainer, has_validation)
    callbacks = users_callbacks(config.get("callbacks"), trainer)
    if not model.epochs:
        if config.get("init_from"):
            raise PsrnetError(
                f"init_from cannot be used: {type(model).__name__} has no weights; try psrnet evaluate"
            )
        idle = [
            f"trainer.{key}"
            for key, value in trainer.items()
            if key != "accelerator" and value != _ALWAYS_GIVEN.get(key)
        ]
        if idle := idle + ["callbacks="] * bool(config.get("callbacks")):
            _warn_once(f"{', '.join(idle)}: no effect on {type(model).__name__}, which has no gradients")
        if trainer["accelerator"] not in ("auto", "cpu") and not model.matcher.follows_device:
            _warn_once(f"trainer.accelerator has no effect: {type(model).__name__} computes on the CPU alone")
        return
    check_monitors(callbacks, model, has_validation)
    with torch.random.fork_rng(devices=[]):
        _try_parts(model)
    if config.get("init_from"):
        ModelFile.read(str(config["init_from"]))
    if weights := model.settings.get("weights"):
        locate_weights(str(weights))


def _try_parts(model: Model) -> None:
    for role in ("loss", "augment"):
        if spec := model.parts.get(role):
            make_part(role, spec)
    if spec := model.parts.get("optimizer"):
        optimizer = make_optimizer(spec, [torch.nn.Parameter(torch.zeros(2, 2))], model.learning_rate, None)
        if schedule := model.parts.get("scheduler"):
            make_scheduler(schedule, optimizer, steps=1000, epochs=1000)


@cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)
