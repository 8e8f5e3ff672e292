"""The waveform, alone or with its derivatives or delayed copies."""

import torch
from torch import Tensor, nn

from psrnet.beats.standard import TIMES_MS, evenly_sized, read_at
from psrnet.errors import PsrnetError

KINDS = ("waveform", "slope", "derivatives", "delays")
DELAYS_MS = (8, 16, 32)
# The QRS complex is read every 5 ms, and the slow P and T waves every 12 and 19 ms.
_GRID_MS = torch.cat([torch.linspace(-260, -70, 17), torch.arange(-60, 80, 5), torch.linspace(82, 430, 19)])
_REACH_MS = 4
# Central differences, as weights of the beat -2 to 2 reaches away. Each is scaled to about the beat's size.
_DERIVATIVES = ((0, -2, 0, 2, 0), (0, 6, -12, 6, 0), (-6, 12, 0, -12, 6))


class Traces(nn.Module):
    """Standard beats to (beats, channels, 64)."""

    reading: Tensor

    def __init__(self, kind: str = "waveform") -> None:
        super().__init__()
        if kind not in KINDS:
            raise PsrnetError(f"view.kind must be one of {', '.join(KINDS)}, not {kind}")

        def delayed(ms: int) -> Tensor:
            return read_at(torch.eye(len(TIMES_MS)), _GRID_MS + ms)

        channels = [delayed(0)]
        if kind in ("slope", "derivatives"):
            around = torch.stack([delayed(step * _REACH_MS) for step in range(-2, 3)], dim=2)
            orders = _DERIVATIVES[:1] if kind == "slope" else _DERIVATIVES
            channels += [around @ around.new_tensor(weights) for weights in orders]
        elif kind == "delays":
            channels += map(delayed, DELAYS_MS)
        self.register_buffer("reading", torch.stack(channels, dim=2).flatten(1), persistent=False)

    def forward(self, beats: Tensor) -> Tensor:
        return (evenly_sized(beats) @ self.reading).unflatten(1, (len(_GRID_MS), -1)).mT
