"""The small changes that another day brings to a beat."""

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.beats.batch import interpolate
from psrnet.beats.standard import QRS_HALF_WIDTH_MS, STEP_MS, TIMES_MS, read_at
from psrnet.errors import PsrnetError

# All are standard deviations. Stretches are of the PR segment, the QRS complex and the T wave.
_STRETCHES = (0.035, 0.015, 0.035)
_SHIFT_MS = 1.5
# Logarithmic, by milliseconds from the R peak: a turn of the lead changes each wave by its own factor.
_GAINS = {-110: 0.2, -60: 0.15, -25: 0.15, 0: 0.15, 25: 0.15, 60: 0.15, 130: 0.3}
_HIGH_PASS_HZ, _HIGH_PASS_MEMORY_MS = 0.5, 200.0
# In heights of the QRS complex. More noise, or any blurring, erases the fine detail that identifies.
_DRIFT, _DRIFT_KNOTS = 0.035, 7
_NOISE, _NOISE_WIDTH_MS = 0.004, 6.0


class AnotherDay(nn.Module):
    """A stretch and a gain for each wave, a shift, an electrode's tilt, drift and noise, times `strength`.

    Each change is drawn as a curve over the times of a standard beat. Whole cycles read it at their own.
    """

    def __init__(self, strength: float = 1.0) -> None:
        super().__init__()
        if not isinstance(strength, int | float) or strength < 0:
            raise PsrnetError(f"the strength of augmentation must be a number from 0, not {strength}")
        self.strength = strength
        lags = TIMES_MS - TIMES_MS[:, None]
        bumps = np.exp(-0.5 * (lags / _NOISE_WIDTH_MS) ** 2)
        memory = (lags >= 0) * np.exp(-lags / _HIGH_PASS_MEMORY_MS)
        self.times, self.segments = _curves(TIMES_MS), _curves(segment_times())
        self.gains = _curves(np.diag(list(_GAINS.values())) @ _tents(np.array(list(_GAINS))))
        self.sag = _curves(2 * np.pi * _HIGH_PASS_HZ * STEP_MS / 1000 * memory)
        self.drifts = _curves(_DRIFT * _tents(np.linspace(TIMES_MS[0], TIMES_MS[-1], _DRIFT_KNOTS)))
        self.noises = _curves(_NOISE * bumps / np.linalg.norm(bumps, axis=0))

    def forward(self, beats: Tensor, times_ms: Tensor) -> Tensor:
        is_standard = times_ms.dim() == 1

        def normal(count: int = 1) -> Tensor:
            return self.strength * torch.randn(len(beats), count, device=beats.device)

        def along(curves: Tensor) -> Tensor:
            return curves if is_standard else read_at(curves, times_ms)

        def read(values: Tensor, times: Tensor) -> Tensor:
            return read_at(values, times) if is_standard else interpolate(values, times - times_ms[:, :1])

        stretches = normal(3) * beats.new_tensor(_STRETCHES)
        beats = read(beats, times_ms + along(stretches @ self.segments) + _SHIFT_MS * normal())
        beats = beats * along((normal(len(self.gains)) @ self.gains).exp())
        # A dry electrode is a high-pass filter whose corner moves with the skin: it tilts the ST segment.
        added = [normal() * ((beats if is_standard else read(beats, self.times)) @ self.sag)]
        for curves in (self.drifts, self.noises):
            # Each beat has its own level, so that some stay clean.
            added.append(2 * torch.rand_like(beats[:, :1]) * (normal(len(curves)) @ curves))
        return sum(added, beats) if is_standard else beats + along(torch.stack(added).sum(dim=0))


def segment_times() -> np.ndarray:
    """How much of each standard time lies in the PR segment, in the QRS complex, and after it."""
    qrs = TIMES_MS.clip(-QRS_HALF_WIDTH_MS, QRS_HALF_WIDTH_MS)
    return np.stack([(TIMES_MS - qrs).clip(max=0), qrs, (TIMES_MS - qrs).clip(min=0)])


def _curves(values: np.ndarray) -> Tensor:
    return nn.Buffer(torch.tensor(values, dtype=torch.float32), persistent=False)


def _tents(knots_ms: np.ndarray) -> np.ndarray:
    """Curves that are 1 at one knot and 0 at the others."""
    return np.stack([np.interp(TIMES_MS, knots_ms, row) for row in np.eye(len(knots_ms))])
