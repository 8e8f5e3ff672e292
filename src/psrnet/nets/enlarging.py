"""One network for every grid, so that a sweep over grids changes the portrait and nothing else."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional

from psrnet.errors import PsrnetError
from psrnet.nets.psr import channels_and_grid
from psrnet.nets.sparse.conv import binary_conv

SIDE = 256
_STRIDE, _SPAN, _FIRST_CHANNELS, _CHANNELS = 8, 3, 16, 32


class EnlargingNet(nn.Module):
    """As in Chan et al. (2023), every portrait is enlarged to 256 × 256, here by repeating its cells."""

    takes_bool = True

    def __init__(self, input_shape: Sequence[int], width: int = 256, dropout: float = 0.5) -> None:
        super().__init__()
        channels, grid = channels_and_grid(input_shape)
        if grid > SIDE:
            raise PsrnetError(f"network=enlarging takes grids up to {SIDE}, not {grid}; it shrinks none")
        self.out_features = width
        self.first = nn.Conv2d(channels, _FIRST_CHANNELS, _SPAN * _STRIDE, _STRIDE)
        self.layers = nn.Sequential(
            nn.MaxPool2d(2),
            nn.ReLU(),
            nn.Conv2d(_FIRST_CHANNELS, _CHANNELS, 3, stride=2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(7 * 7 * _CHANNELS, width),
            nn.ReLU(),
            nn.Dropout(dropout),
        )

    def forward(self, images: Tensor) -> Tensor:
        """The enlarged image is seldom made: summing the kernel over each cell's copies gives the same."""
        grid = images.shape[-1]
        if SIDE % grid or grid < SIDE // _STRIDE:
            grid = SIDE if SIDE % grid else SIDE // _STRIDE
            images = functional.interpolate(images.to(self.first.weight.dtype), grid, mode="nearest")
        copies = SIDE // grid
        kernel = self.first.weight.unflatten(3, (-1, copies)).unflatten(2, (-1, copies)).sum(dim=(3, 5))
        return self.layers(binary_conv(images, kernel, self.first.bias, _STRIDE // copies))
