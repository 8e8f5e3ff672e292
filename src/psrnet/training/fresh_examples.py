"""Examples that are cut, augmented and drawn anew at every step, a whole batch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from psrnet.beats.batch import Augment, Beats
from psrnet.errors import PsrnetError
from psrnet.matchers.networks import Branch


@dataclass(frozen=True)
class FreshExamples:
    """Example n is of the class `labels[n]`, and `cut` makes its beat from `keys[n]`."""

    cut: Callable[[Tensor], Beats]
    keys: Tensor
    labels: Tensor
    augment: Augment | None
    branches: Sequence[Branch]

    def __len__(self) -> int:
        return len(self.labels)

    @torch.no_grad()
    def batch(self, rows: Tensor) -> list[Tensor]:
        """Each branch's input, then the labels."""
        beats, times_ms, lengths = self.cut(self.keys[rows])
        if self.augment is not None:
            shape, beats = beats.shape, self.augment(beats.float(), times_ms.float())
            if beats.shape != shape:
                raise PsrnetError(
                    f"augment must keep the shape {tuple(shape)}, but gave {tuple(beats.shape)}"
                )
        return [*(branch.look(beats, lengths) for branch in self.branches), self.labels[rows]]
