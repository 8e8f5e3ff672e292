"""Lightning checkpoints as safetensors: written atomically, and read without unpickling."""

import json
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import CheckpointIO
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from psrnet.errors import InputError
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


def checkpoint_path(folder: Path, epochs_done: int) -> Path:
    # A new name each epoch: replacing a file would make the file system flush it first.
    return folder / f"epoch-{epochs_done:05d}.safetensors"


def latest_checkpoint(folder: Path) -> tuple[Path | None, int]:
    """The newest checkpoint that is whole, and the number of epochs in it."""
    for path in sorted(folder.glob("epoch-*.safetensors"), reverse=True):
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
        return {"dict": [[key, _take_apart(item, tensors)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {
            "list" if isinstance(value, list) else "tuple": [_take_apart(each, tensors) for each in value]
        }
    return value


def _put_together(value: Any, file: Any) -> Any:
    match value:
        case {"tensor": key, "stride": stride}:
            flat = file.get_tensor(key)
            return torch.empty_strided(flat.shape, stride, dtype=flat.dtype).copy_(flat)
        case {"dict": items}:
            return {key: _put_together(item, file) for key, item in items}
        case {"list": items}:
            return [_put_together(item, file) for item in items]
        case {"tuple": items}:
            return tuple(_put_together(item, file) for item in items)
    return value
