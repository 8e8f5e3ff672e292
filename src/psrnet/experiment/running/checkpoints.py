"""Lightning checkpoints as safetensors: written atomically, and read without unpickling."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.plugins.io import CheckpointIO
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from psrnet.errors import InputError, PsrnetError
from psrnet.experiment.running.run_folder import RESUME_POINTS
from psrnet.storage import atomic_path


class SafeCheckpointIO(CheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        tensors: dict[str, Tensor] = {}
        skeleton = json.dumps(_take_apart(checkpoint, tensors))
        with atomic_path(Path(path), durable=False) as scratch:
            try:
                save_file(tensors, scratch, {"skeleton": skeleton})
            except SafetensorError as error:
                raise InputError(path, f"cannot be written: {error}") from error

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        with safe_open(path, "pt") as file:
            return _put_together(json.loads(file.metadata()["skeleton"]), file)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class ResumePoints(Checkpoint):
    """Keeps the latest epoch's checkpoint. As a `Checkpoint` it runs after those whose state it saves.

    The last epoch gets none. A run that is killed after it does that epoch again, and so also meets whatever
    stopped it, and whatever callbacks do when training ends. With `pausable`, a stop that is not early
    stopping's is only a pause.
    """

    def __init__(self, folder: Path, pausable: bool = False) -> None:
        self._folder, self._pausable = folder, pausable

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        epoch, stoppers = trainer.current_epoch + 1, trainer.early_stopping_callbacks
        paused = self._pausable and all(each.stopping_reason.name == "NOT_STOPPED" for each in stoppers)
        at_end = epoch == trainer.max_epochs or 0 <= trainer.max_steps <= trainer.global_step
        if at_end or (trainer.should_stop and not paused):
            return
        trainer.save_checkpoint(newest := checkpoint_path(self._folder, epoch))
        for path in set(self._folder.glob(RESUME_POINTS)) - {newest}:
            trainer.strategy.remove_checkpoint(path)


def checkpoint_path(folder: Path, epochs_done: int) -> Path:
    # A new name each epoch: replacing a file would make the file system flush it first.
    return folder / f"epoch-{epochs_done:05d}.safetensors"


def latest_checkpoint(folder: Path) -> tuple[Path | None, int]:
    """The newest checkpoint that is whole, and the number of epochs in it."""
    for path in sorted(folder.glob(RESUME_POINTS), reverse=True):
        try:
            SafeCheckpointIO().load_checkpoint(path)
        except (SafetensorError, ValueError, KeyError, TypeError):
            path.unlink()
        else:
            return path, int(path.stem.removeprefix("epoch-"))
    return None, 0


def _take_apart(value: Any, tensors: dict[str, Tensor]) -> Any:
    if isinstance(value, Tensor):
        key, flat = str(len(tensors)), value.detach().cpu().contiguous()
        shared = any(flat.data_ptr() == other.data_ptr() for other in tensors.values())
        tensors[key] = flat.clone() if shared else flat
        # Fused Adam assumes that its state is laid out like the (channels-last) weights.
        return {"tensor": key, "stride": torch.empty_like(value, device="meta").stride()}
    if isinstance(value, dict):
        # A scheduler's functions are made again with it.
        return {
            "dict": [[key, _take_apart(item, tensors)] for key, item in value.items() if not callable(item)]
        }
    if isinstance(value, list | tuple):
        return {
            "list" if isinstance(value, list) else "tuple": [_take_apart(each, tensors) for each in value]
        }
    if isinstance(value, np.ndarray):
        return {"array": _take_apart(torch.from_numpy(value.copy()), tensors)}
    if isinstance(value, np.generic | Path):
        return str(value) if isinstance(value, Path) else value.item()
    if not isinstance(value, str | int | float | None):
        kinds = "numbers, text, lists, dicts, arrays and tensors"
        raise PsrnetError(f"a checkpoint holds only {kinds}, but a state_dict has a {type(value).__name__}")
    return value


def _put_together(value: Any, file: Any) -> Any:
    match value:
        case {"tensor": key, "stride": stride}:
            flat = file.get_tensor(key)
            return torch.empty_strided(flat.shape, stride, dtype=flat.dtype).copy_(flat)
        case {"dict": items}:
            return {key: _put_together(item, file) for key, item in items}
        case {"array": tensor}:
            return _put_together(tensor, file).numpy()
        case {"list": items}:
            return [_put_together(item, file) for item in items]
        case {"tuple": items}:
            return tuple(_put_together(item, file) for item in items)
    return value
