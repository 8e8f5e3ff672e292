"""Coarse density portraits at three delays: the encoder's view `portraits`."""

import torch
from torch import Tensor, nn

from psrnet.beats.standard import STEP_MS
from psrnet.beats.views.traces import DELAYS_MS

_CELLS = 16


class DelayPortraits(nn.Module):
    """How long (x(t), x(t + delay)) stays near each cell: (beats, delays, rows, columns)."""

    def forward(self, beats: Tensor) -> Tensor:
        low, high = beats.amin(dim=1, keepdim=True), beats.amax(dim=1, keepdim=True)
        levels = (_CELLS - 1) * (beats - low) / (high - low).clamp(min=1e-6)
        # A point is shared between its nearest cells, so that a coarse grid still shows a small change.
        cells = torch.arange(_CELLS, device=beats.device)
        shares = (1 - (levels[:, :, None] - cells).abs()).clamp(min=0.0)
        lags = [round(delay / STEP_MS) for delay in DELAYS_MS]
        return torch.stack([shares[:, lag:].mT @ shares[:, :-lag] for lag in lags], dim=1).log1p()
