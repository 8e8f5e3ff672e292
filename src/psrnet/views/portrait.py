"""The phase-space portrait of a beat, in each `psr.mode`."""

import torch
from torch import Tensor, nn

from psrnet.beats.standard import read_at
from psrnet.errors import PsrnetError
from psrnet.phase.raster import check_portrait_settings, densities, portraits
from psrnet.views.timed import TimedPortrait

MODES = ("binary", "density", "timed")
# 35% and 65% of the cycle of a standard beat.
_STANDARD_CYCLE_MS = (-280, 520)


class Portrait(nn.Module):
    """Beats to (beats, channels, grid, grid); binary portraits are bool.

    With `lengths` the beats are whole cycles, as in Chan et al. (2023); without, they are standard beats.
    """

    def __init__(self, delay_ms: float = 24, grid: int = 32, mode: str = "binary") -> None:
        super().__init__()
        check_portrait_settings(delay_ms, grid)
        if mode not in MODES:
            raise PsrnetError(f"psr.mode must be one of {', '.join(MODES)}, not {mode}")
        self.delay_ms, self.grid, self.mode = delay_ms, grid, mode
        self.timed = TimedPortrait(delay_ms, grid) if mode == "timed" else None
        self.takes_cycles = mode != "timed"

    def forward(self, beats: Tensor, lengths: Tensor | None = None) -> Tensor:
        if self.timed is not None:
            return self.timed(beats)
        if lengths is None:
            beats = read_at(beats, torch.arange(*_STANDARD_CYCLE_MS, device=beats.device))
            lengths = torch.full((len(beats),), beats.shape[1], device=beats.device)
        draw = portraits if self.mode == "binary" else densities
        return draw(beats, lengths, self.delay_ms, self.grid).unsqueeze(1)
