"""Training batches, made on the training device, and validation recordings."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from psrnet.ecg.recording import Recording
from psrnet.training.fresh_examples import FreshExamples

Examples = Sequence[Tensor] | FreshExamples
# No validation batches without validation, and the model decides how a recording reaches the device.
_AS_INTENDED = (
    "Total length of `list` across ranks is zero",
    "You have overridden `transfer_batch_to_device`",
)


@dataclass(frozen=True)
class _ReadyExamples:
    tensors: Sequence[Tensor]

    def __len__(self) -> int:
        return len(self.tensors[0])

    def batch(self, rows: Tensor) -> list[Tensor]:
        return [tensor.index_select(0, rows) for tensor in self.tensors]


@dataclass(frozen=True)
class RecordingBatches:
    """One recording at a time. It is no list, which Lightning would take for several loaders."""

    recordings: Sequence[Recording]

    def __len__(self) -> int:
        return len(self.recordings)

    def __iter__(self) -> Iterator[Recording]:
        return iter(self.recordings)


class ExampleData(LightningDataModule):
    """Calls `make_examples` once the model has reached its device."""

    def __init__(
        self,
        make_examples: Callable[[], Examples],
        batch_size: int,
        seed: int,
        validation_probes: Sequence[Recording] = (),
    ) -> None:
        super().__init__()
        self._make_examples, self._batch_size, self._seed = make_examples, batch_size, seed
        self._validation_probes = validation_probes
        self._examples: _ReadyExamples | FreshExamples | None = None

    def setup(self, stage: str) -> None:
        for message in _AS_INTENDED:
            warnings.filterwarnings("ignore", message)

    def train_dataloader(self) -> "ExampleData":
        assert self.trainer is not None
        made, device = self._make_examples(), self.trainer.strategy.root_device
        is_fresh = isinstance(made, FreshExamples)
        self._examples = made if is_fresh else _ReadyExamples([each.to(device) for each in made])  # type: ignore
        return self

    def val_dataloader(self) -> Any:
        # Under DDP every process scores them all: rank-1 and EER are no means over shares of the probes.
        return RecordingBatches(self._validation_probes) if self._validation_probes else []

    def teardown(self, stage: str) -> None:
        self._examples = None

    def __len__(self) -> int:
        if self._examples is None or self.trainer is None:
            return 0
        return math.ceil(len(self._examples) / self.trainer.world_size / self._batch_size)

    def __iter__(self) -> Iterator[list[Tensor]]:
        assert self.trainer is not None and self._examples is not None
        rank, ranks = self.trainer.global_rank, self.trainer.world_size
        epoch = 0 if getattr(self.trainer, "overfit_batches", 0) else self.trainer.current_epoch
        # All chance in an epoch follows from (seed, epoch), so a resumed run needs no saved generator.
        rng = np.random.default_rng([self._seed, epoch])
        torch.manual_seed(int(rng.integers(2**62)) + rank)
        order = rng.permutation(len(self._examples))
        share = np.resize(order, math.ceil(len(order) / ranks) * ranks)[rank::ranks]
        # Even batches: a last batch of one or two would upset batch normalisation.
        for rows in torch.from_numpy(share).to(self.trainer.strategy.root_device).tensor_split(len(self)):
            yield self._examples.batch(rows)
