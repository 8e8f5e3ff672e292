"""A strided convolution of binary images that visits only the marked cells.

A fine portrait is a thin curve, so the dense product spends nearly all of its time on zeros.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.nets.row_sums import sum_rows

_LEAST_STRIDE = 4  # Below this the dense product is as fast.


class BinaryConv(nn.Conv2d):
    """One input channel, and a kernel `span` strides wide. Bool images on a CPU take the sparse path."""

    def __init__(self, channels: int, span: int, stride: int) -> None:
        super().__init__(1, channels, span * stride, stride)

    def forward(self, images: Tensor) -> Tensor:
        if images.dtype == torch.bool and images.device.type == "cpu" and self.stride[0] >= _LEAST_STRIDE:
            return self._sparse(images)
        return super().forward(images.to(self.weight.dtype))

    @torch.compiler.disable
    def _sparse(self, images: Tensor) -> Tensor:
        return _SparseProduct.apply(images, self.weight, self.bias, self.stride[0])


class _SparseProduct(torch.autograd.Function):
    """The image is cut into stride × stride blocks; a mark is known by its block and its place in it."""

    @staticmethod
    def forward(ctx: Any, images: Tensor, weight: Tensor, bias: Tensor, stride: int) -> Tensor:
        count, side, channels = len(images), images.shape[-1] // stride, len(weight)
        span = weight.shape[-1] // stride
        rows, columns = np.divmod(np.flatnonzero(images.numpy()).astype(np.int32), side * stride)
        blocks = rows // stride * side + columns // stride
        places = (rows % stride * stride + columns % stride).astype(np.int16)
        ctx.marks, ctx.sizes = (blocks, places), (count, side, span, stride, channels)

        # What each occupied block adds to each of the span² outputs that see it. Row 0 is the empty block.
        order = np.argsort(blocks, kind="stable")
        starts = np.flatnonzero(np.diff(blocks[order], prepend=-1))
        by_place = weight.reshape(channels, span, stride, span, stride).permute(2, 4, 1, 3, 0)
        shares = sum_rows(by_place.reshape(stride**2, -1), places[order], np.r_[0, starts])

        first_share = torch.zeros(count * side * side, dtype=torch.int32)
        first_share[blocks[order[starts]]] = torch.arange(1, len(starts) + 1, dtype=torch.int32) * span**2
        seen = first_share.view(count, side, side).unfold(1, span, 1).unfold(2, span, 1)
        wanted = seen.reshape(-1, span**2) + torch.arange(span**2, dtype=torch.int32)
        output = functional.embedding_bag(wanted, shares.view(-1, channels), mode="sum").add_(bias)
        return output.view(*seen.shape[:3], channels).permute(0, 3, 1, 2)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor, None]:
        (blocks, places), (count, side, span, stride, channels) = ctx.marks, ctx.sizes
        # With a border of zeros, the outputs that see a block lie at fixed distances from it.
        border, wide = span - 1, side + span - 1
        table = functional.pad(gradient.permute(0, 2, 3, 1).float(), (0, 0, border, border, border, border))
        order = np.argsort(places, kind="stable")
        image, row, column = np.unravel_index(blocks[order], (count, side, side))
        corners = ((image * wide + row + border) * wide + column + border).astype(np.int32)
        distances = (np.arange(span)[:, None] * wide + np.arange(span)).astype(np.int32).reshape(-1, 1)
        starts = np.searchsorted(places[order], np.arange(stride**2)) + np.arange(span**2)[:, None] * len(
            order
        )
        sums = sum_rows(table.reshape(-1, channels), (corners - distances).ravel(), starts.ravel())
        by_channel = sums.view(span, span, stride, stride, channels).permute(4, 0, 2, 1, 3)
        weight_gradient = by_channel.reshape(channels, 1, span * stride, span * stride)
        return None, weight_gradient, gradient.float().sum(dim=(0, 2, 3)), None
