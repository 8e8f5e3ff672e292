"""Networks from a standard beat to a unit vector. They differ in how they look at the beat."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.beats.standard import STEP_MS, TIMES_MS, evenly_sized, read_at
from psrnet.errors import PsrnetError

VIEWS = ("waveform", "slope", "derivatives", "delays", "portraits")
# The QRS complex is read every 5 ms, and the slow P and T waves every 12 and 19 ms.
_GRID_MS = torch.cat([torch.linspace(-260, -70, 17), torch.arange(-60, 80, 5), torch.linspace(82, 430, 19)])
_DELAYS_MS = (8, 16, 32)
_REACH_MS = 4
# Central differences, as weights of the beat -2 to 2 reaches away. Each is scaled to about the beat's size.
_DERIVATIVES = ((0, -2, 0, 2, 0), (0, 6, -12, 6, 0), (-6, 12, 0, -12, 6))
_PORTRAIT_CELLS = 16


class BeatEncoder(nn.Module):
    def __init__(self, view: str, width: int, dimensions: int) -> None:
        super().__init__()
        if view not in VIEWS:
            raise PsrnetError(f"an encoder's view is one of {', '.join(VIEWS)}, not {view!r}")
        self.view = Portraits() if view == "portraits" else Traces(view)
        channels, *size = self.view(torch.zeros(1, len(TIMES_MS))).shape[1:]
        layers: list[nn.Module] = []
        for widening, length, stride in ((1, 7, 2), (1, 5, 1), (2, 5, 2), (2, 3, 2)):
            # Traces are images one row high: on a CPU, channels-last 2-D convolutions beat 1-D ones.
            kernel = (3, 3) if view == "portraits" else (1, length)
            padding = (kernel[0] // 2, kernel[1] // 2)
            layers.append(nn.Conv2d(channels, widening * width, kernel, stride, padding, bias=False))
            channels, size = widening * width, [-(-side // stride) for side in size]
            layers += [nn.BatchNorm2d(channels), nn.ReLU(inplace=True)]
        # Flattened, not pooled: when a wave comes says as much as its shape.
        layers += [nn.Flatten(), nn.Linear(channels * size[0] * size[1], dimensions, bias=False)]
        self.layers = nn.Sequential(*layers, nn.BatchNorm1d(dimensions))

    def forward(self, beats: Tensor) -> Tensor:
        with torch.autocast(beats.device.type, enabled=False):
            images = self.view(evenly_sized(beats)).contiguous(memory_format=torch.channels_last)
        return functional.normalize(self.layers(images).float(), dim=1)


class Traces(nn.Module):
    """The waveform alone, or with its derivatives or delayed copies: (beats, channels, 1, time)."""

    reading: Tensor

    def __init__(self, view: str) -> None:
        super().__init__()

        def delayed(ms: int) -> Tensor:
            return read_at(torch.eye(len(TIMES_MS)), _GRID_MS + ms)

        channels = [delayed(0)]
        if view in ("slope", "derivatives"):
            around = torch.stack([delayed(step * _REACH_MS) for step in range(-2, 3)], dim=2)
            orders = _DERIVATIVES[:1] if view == "slope" else _DERIVATIVES
            channels += [around @ around.new_tensor(weights) for weights in orders]
        elif view == "delays":
            channels += map(delayed, _DELAYS_MS)
        self.register_buffer("reading", torch.stack(channels, dim=2).flatten(1), persistent=False)

    def forward(self, beats: Tensor) -> Tensor:
        return (beats @ self.reading).view(len(beats), 1, len(_GRID_MS), -1).permute(0, 3, 1, 2)


class Portraits(nn.Module):
    """How long (x(t), x(t + delay)) stays near each cell: (beats, delays, rows, columns)."""

    def forward(self, beats: Tensor) -> Tensor:
        low, high = beats.aminmax(dim=1, keepdim=True)
        levels = (_PORTRAIT_CELLS - 1) * (beats - low) / (high - low).clamp(min=1e-6)
        # A point is shared between its nearest cells, so that a coarse grid still shows a small change.
        cells = torch.arange(_PORTRAIT_CELLS, device=beats.device)
        shares = (1 - (levels[:, :, None] - cells).abs()).clamp(min=0)
        lags = [round(delay / STEP_MS) for delay in _DELAYS_MS]
        return torch.stack([shares[:, lag:].mT @ shares[:, :-lag] for lag in lags], dim=1).log1p()
