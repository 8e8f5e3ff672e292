"""Training examples, made once on the training device and served from there."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor


class ExampleData(LightningDataModule):
    """Calls `make_examples` once the model has reached its device."""

    def __init__(self, make_examples: Callable[[], Sequence[Tensor]], batch_size: int, seed: int) -> None:
        super().__init__()
        self._make_examples, self._batch_size, self._seed = make_examples, batch_size, seed
        self._examples: Sequence[Tensor] = ()
        self._n_batches = 0

    def train_dataloader(self) -> "ExampleData":
        assert self.trainer is not None
        device = self.trainer.strategy.root_device
        self._examples = self._examples or [tensor.to(device) for tensor in self._make_examples()]
        self._n_batches = math.ceil(len(self._examples[0]) / self.trainer.world_size / self._batch_size)
        return self

    def teardown(self, stage: str) -> None:
        self._examples = ()

    def __len__(self) -> int:
        return self._n_batches

    def __iter__(self) -> Iterator[list[Tensor]]:
        assert self.trainer is not None
        epoch, rank, ranks = self.trainer.current_epoch, self.trainer.global_rank, self.trainer.world_size
        # All chance in an epoch follows from (seed, epoch), so a resumed run needs no saved generator.
        rng = np.random.default_rng([self._seed, epoch])
        torch.manual_seed(int(rng.integers(2**62)) + rank)
        order = rng.permutation(len(self._examples[0]))
        share = np.resize(order, math.ceil(len(order) / ranks) * ranks)[rank::ranks]
        # Even batches: a last batch of one or two would upset batch normalisation.
        for batch in torch.as_tensor(share, device=self._examples[0].device).tensor_split(len(self)):
            yield [tensor.index_select(0, batch) for tensor in self._examples]
