"""A convolution of images that are given by their few marked cells, as a sparse tensor on the CPU.

Each mark is listed once for every output position whose kernel covers it. That makes a sparse matrix from
output positions to places in the kernel, and the convolution is its product with the weights.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn


@torch.compiler.disable
def convolve_marks(images: Tensor, layer: nn.Conv2d) -> Tensor:
    """For a square layer without bias, and square images (batch, rows, columns, channels)."""
    (count, side, _, channels), kernel = images.shape, layer.kernel_size[0]
    stride, padding = layer.stride[0], int(layer.padding[0])
    outputs = (side + 2 * padding - kernel) // stride + 1
    image, row, column, channel = images.indices().numpy().astype(np.int32)
    values = images.values().numpy()
    for_row, for_column = (_covering(each + padding, kernel, stride, outputs) for each in (row, column))
    positions, places, weights = [], [], []
    for down, in_row, rows_hit in for_row:
        for across, in_column, columns_hit in for_column:
            hit = np.flatnonzero(rows_hit & columns_hit)
            positions.append(((image * outputs + down) * outputs + across).take(hit))
            places.append(((channel * kernel + in_row) * kernel + in_column).take(hit))
            weights.append(values.take(hit))
    matrix = sparse.coo_array(
        (np.concatenate(weights), (np.concatenate(positions), np.concatenate(places))),
        (count * outputs**2, channels * kernel**2),
    )
    product = _Product.apply(matrix, layer.weight.flatten(1).T)
    return product.view(count, outputs, outputs, -1).permute(0, 3, 1, 2)


def _covering(cells: np.ndarray, kernel: int, stride: int, outputs: int) -> list[tuple[np.ndarray, ...]]:
    """Along one axis: each output that may cover a cell, the place in its kernel, and whether it does."""
    last, rest = np.divmod(cells, stride)
    pairs = [(last - back, rest + back * stride) for back in range(-(-kernel // stride))]
    return [(output, place, (place < kernel) & (output >= 0) & (output < outputs)) for output, place in pairs]


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: sparse.coo_array, table: Tensor) -> Tensor:
        ctx.matrix = matrix
        return torch.from_numpy(matrix @ table.detach().contiguous().numpy())

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(ctx.matrix.T @ gradient.contiguous().numpy())
