"""What passes from cutting to augmentation to a view."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

#: From beats and their times to changed beats.
Augment = Callable[[Tensor, Tensor], Tensor]


class Beats(NamedTuple):
    """`values` is (beats, samples), and `times_ms` counts from the R peak.

    Standard beats share one row of times. Whole cycles have a row each, at 1000 Hz, and are padded beyond
    their `lengths`. The leads of one beat are consecutive rows.
    """

    values: Tensor
    times_ms: Tensor
    lengths: Tensor | None = None


def interpolate(rows: Tensor, places: Tensor) -> Tensor:
    """Each row at fractional columns, linearly. The ends repeat outwards."""
    places = places.clamp(0.0, rows.shape[1] - 1.001).expand(rows.shape[0], -1)
    left = places.long()
    return torch.lerp(rows.gather(1, left), rows.gather(1, left + 1), places - left)
