"""The portrait networks, up to their last hidden layer. They take bool images (batch, grid, grid)."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.errors import PsrnetError
from psrnet.nets.sparse.conv import BinaryConv
from psrnet.nets.sparse.linear import SparseGradientLinear


class PortraitNet(nn.Module):
    """`side` is the image size that `layers` need. Coarser grids are enlarged; none is ever shrunk."""

    def __init__(self, side: int, width: int, layers: nn.Module) -> None:
        super().__init__()
        self.side, self.width = side, width
        self.layers = layers.to(memory_format=torch.channels_last)

    def forward(self, images: Tensor) -> Tensor:
        images = images.unsqueeze(1)
        if images.shape[-1] != self.side:
            images = functional.interpolate(images.float(), self.side, mode="bilinear")
        return self.layers(images)


class _Flatten(nn.Module):
    """In channels-last order, which needs no copy."""

    def forward(self, maps: Tensor) -> Tensor:
        return maps.permute(0, 2, 3, 1).flatten(1)


def small(grid: int, dropout: float) -> PortraitNet:
    """Table 3 of Chan et al. (2023). Above grid 32 the first kernel and stride grow with the grid."""
    scale = math.ceil(grid / 32)
    layers = nn.Sequential(
        BinaryConv(32, span=5, stride=scale),
        *_pool(2),
        *_convolution(32, 32, 2, padding=0),
        *_hidden_layers(13 * 13 * 32, 1024, dropout),
    )
    return PortraitNet(32 * scale, 1024, layers)


def alexnet(grid: int, dropout: float) -> PortraitNet:
    """Table 1 of Chan et al. (2023)."""
    if grid > 256:
        raise PsrnetError(f"psr_alexnet takes grids up to 256, not {grid}; lower psr.grid or use psr_small")
    layers = nn.Sequential(
        BinaryConv(96, span=3, stride=4),
        *_pool(2),
        nn.Conv2d(96, 256, 5, padding=2),
        *_pool(3),
        *_convolution(256, 384, 3, padding=1),
        *_convolution(384, 384, 3, padding=1),
        nn.Conv2d(384, 256, 3, padding=1),
        *_pool(3),
        *_hidden_layers(7 * 7 * 256, 4096, dropout),
    )
    return PortraitNet(256, 4096, layers)


def resnet(grid: int, dropout: float) -> PortraitNet:
    """torchvision's ResNet-18 with one input channel, untrained."""
    from torchvision.models import resnet18  # Slow to import, and needed only here.

    layers = resnet18(weights=None)
    layers.conv1 = nn.Sequential(_Float(), nn.Conv2d(1, 64, 7, stride=2, padding=3, bias=False))
    layers.fc = nn.Dropout(dropout)
    return PortraitNet(max(grid, 64), 512, layers)


class _Float(nn.Module):
    def forward(self, images: Tensor) -> Tensor:
        return images.float()


def _pool(size: int) -> list[nn.Module]:
    # Pooling and ReLU commute, and this order has a quarter of the work.
    return [nn.MaxPool2d(size, stride=2), nn.ReLU()]


def _convolution(inputs: int, outputs: int, kernel: int, padding: int) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, kernel, padding=padding), nn.ReLU()]


def _hidden_layers(inputs: int, width: int, dropout: float) -> list[nn.Module]:
    first = [SparseGradientLinear(inputs, width), nn.ReLU(), nn.Dropout(dropout)]
    return [_Flatten(), *first, SparseGradientLinear(width, width), nn.ReLU(), nn.Dropout(dropout)]


NETWORKS = {"small": small, "alexnet": alexnet, "resnet": resnet}
