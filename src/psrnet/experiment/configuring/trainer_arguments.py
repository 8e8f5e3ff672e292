"""From `trainer.*` to Lightning's arguments. Each one works, or is refused here with the reason."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.io import CheckpointIO
from pytorch_lightning.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler

from psrnet.errors import PsrnetError
from psrnet.experiment.configuring.instantiate import make
from psrnet.settings.parts import nearest
from psrnet.training.trainer import plain_trainer

# Each with the value that asks for nothing, and the reason against any other.
_REFUSED = {
    "default_root_dir": (None, "a run keeps all its files in its own folder; use out=DIR"),
    "num_nodes": (1, "a run trains on one machine; a sweep spreads its cells over several"),
    "barebones": (False, "it turns off the logging and the checkpoints that a run needs"),
    "model_registry": (None, "psrnet uploads no model; it is in the run folder"),
    "use_distributed_sampler": (False, "psrnet divides the batches between devices itself"),
    "limit_test_batches": (None, "every probe counts; protocol.probe_seconds and data.max_people save time"),
    "limit_predict_batches": (None, "a run does not call Trainer.predict"),
}
_NEED_VALIDATION = (
    "limit_val_batches",
    "val_check_interval",
    "check_val_every_n_epoch",
    "num_sanity_val_steps",
)
_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}
#: What `callbacks.py` and `tracking.py` read instead.
_READ_ELSEWHERE = ("compile", "callbacks", "logger", "enable_checkpointing")


def check_trainer(config: Mapping[str, Any], has_validation: bool) -> None:
    """Raise `PsrnetError` for whatever could not work, before any data is read."""
    known = [*inspect.signature(Trainer).parameters, "compile"]
    for name, value in config.items():
        if name not in known:
            raise PsrnetError(f"trainer.{name} is no argument of Lightning's Trainer{nearest(name, known)}")
        if name in _REFUSED and value != _REFUSED[name][0]:
            raise PsrnetError(f"trainer.{name} cannot be used: {_REFUSED[name][1]}")
        if name in _NEED_VALIDATION and value and not has_validation:
            raise PsrnetError(f"trainer.{name} needs validation data; add protocol.validation=0.2")
    if config.get("precision") in ("16-true", "bf16-true"):
        mixed = config["precision"].replace("true", "mixed")
        raise PsrnetError(
            f"trainer.precision={config['precision']} cannot be used: 16 bits cannot tell one millisecond "
            f"of a beat from the next; use {mixed}"
        )
    trainer = _checked(trainer_arguments(config, Path()))
    if config.get("sync_batchnorm") and trainer.strategy.root_device.type != "cuda":
        raise PsrnetError("trainer.sync_batchnorm works only on several CUDA devices")


def trainer_arguments(config: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    arguments = {name: value for name, value in config.items() if name not in _READ_ELSEWHERE}
    arguments["plugins"] = made_list("trainer.plugins", config.get("plugins"))
    if any(isinstance(each, CheckpointIO) for each in arguments["plugins"]):
        raise PsrnetError("trainer.plugins cannot replace the checkpoints' format, which is free of pickle")
    if isinstance(arguments.get("accelerator"), Mapping):
        arguments["accelerator"] = make(arguments["accelerator"])
    if profiler := arguments.get("profiler"):
        arguments["profiler"] = _profiler(profiler, folder)
    if torch.cuda.device_count():
        arguments.setdefault("deterministic", "warn")
    return arguments | {"strategy": _strategy(arguments), "default_root_dir": folder}


def made_list(key: str, given: Any) -> list[Any]:
    """The objects of one spec, of a list of them, or of a mapping from names to them."""
    if isinstance(given, Mapping):
        given = [given] if "_target_" in given else [each for each in given.values() if each is not None]
    if not isinstance(given or [], list) or not all(
        isinstance(each, Mapping) and "_target_" in each for each in given or []
    ):
        raise PsrnetError(f"{key} takes configs with a _target_, such as [{{_target_:my_module.MyClass}}]")
    return [make(each) for each in given or []]


def _profiler(given: Any, folder: Path) -> Any:
    if isinstance(given, Mapping):
        return make({"dirpath": str(folder), "filename": "profile", **given})
    if given not in _PROFILERS:
        raise PsrnetError(f"trainer.profiler must be one of {', '.join(_PROFILERS)}, not {given}")
    return _PROFILERS[given](dirpath=folder, filename="profile")


def _strategy(arguments: Mapping[str, Any]) -> Any:
    """Several devices get spawned processes. Lightning's default would start the whole command again."""
    given = arguments.get("strategy", "auto")
    if isinstance(given, Mapping):
        strategy = make(given)
        if (
            _checked({**arguments, "strategy": strategy}).num_devices > 1
            and getattr(strategy, "_start_method", "") != "spawn"
        ):
            raise PsrnetError(
                "trainer.strategy must spawn its processes: a DDPStrategy with start_method: spawn"
            )
        return make(given)
    if given == "auto":
        return "ddp_spawn" if _checked(arguments).num_devices > 1 else "auto"
    if not str(given).startswith("ddp"):
        raise PsrnetError(f"trainer.strategy={given} cannot be used: these networks fit one device; use ddp")
    return "ddp_spawn_find_unused_parameters_true" if given.endswith("_true") else "ddp_spawn"


def _checked(arguments: Mapping[str, Any]) -> Trainer:
    try:
        return plain_trainer(**arguments)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise PsrnetError(f"the trainer's settings cannot be used: {' '.join(str(error).split())}") from error


def chosen_device(config: Mapping[str, Any]) -> torch.device:
    """Where a finished model scores."""
    return _checked(trainer_arguments(config, Path())).strategy.root_device
