"""A sparse matrix times a dense one. On a CPU `embedding_bag` does this faster than torch's sparse types."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


def sum_rows(table: Tensor, rows: np.ndarray, starts: np.ndarray, weights: Tensor | None = None) -> Tensor:
    """Weighted sums of table[rows], one for each run of `rows` that begins at `starts`."""
    indices, offsets = (torch.from_numpy(part.astype(np.int32, copy=False)) for part in (rows, starts))
    return functional.embedding_bag(indices, table.detach(), offsets, mode="sum", per_sample_weights=weights)
