"""The optimiser and its schedule, from their specs."""

import inspect
from collections.abc import Iterable
from typing import Any

import torch
from pytorch_lightning import Trainer
from torch.optim import Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from psrnet.errors import PsrnetError
from psrnet.settings.parts import Spec, make_part, target_of

ADAM = {"_target_": "torch.optim.Adam", "fused": True}
_FUSING_DEVICES = ("cpu", "cuda", "mps")
_LIGHTNINGS_KEYS = ("interval", "monitor")


def make_optimizer(
    spec: Spec, parameters: Iterable[torch.Tensor], rate: float, trainer: Trainer | None
) -> Optimizer:
    if "lr" in spec:
        raise PsrnetError("optimizer.lr is not read; the rate is model.learning_rate")
    if spec.get("fused") and trainer is not None and not _may_fuse(trainer):
        spec = {**spec, "fused": False}
    return make_part("optimizer", {**spec, "lr": rate}, list(parameters))


def make_scheduler(spec: Spec, optimizer: Optimizer, steps: int, epochs: int) -> dict[str, Any]:
    """Lightning's description of a scheduler. Its length and peak rate are filled in where it has them."""
    own = {key: value for key, value in spec.items() if key not in _LIGHTNINGS_KEYS}
    by_step = "total_steps" in inspect.signature(target_of("scheduler", own)).parameters
    interval = spec.get("interval", "step" if by_step else "epoch")
    if interval not in ("step", "epoch"):
        raise PsrnetError(f"scheduler.interval must be step or epoch, not {interval}")
    length, rate = steps if interval == "step" else epochs, optimizer.defaults["lr"]
    scheduler = make_part("scheduler", own, optimizer, total_steps=length, T_max=length, max_lr=rate)
    watches = {"monitor": spec.get("monitor", "val/loss"), "strict": False}
    return {"scheduler": scheduler, "interval": interval} | (
        watches if isinstance(scheduler, ReduceLROnPlateau) else {}
    )


def _may_fuse(trainer: Trainer) -> bool:
    # Under mixed precision a fused optimiser unscales the gradients itself, too late for clipping them.
    clips_mixed = bool(trainer.gradient_clip_val) and "mixed" in str(trainer.precision)
    return trainer.strategy.root_device.type in _FUSING_DEVICES and not clips_mixed
