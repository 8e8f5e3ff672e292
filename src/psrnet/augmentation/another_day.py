"""Changes to standard beats: small ones that another day brings, and large ones that make a new person."""

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.beats.standard import QRS_HALF_WIDTH_MS, STEP_MS, TIMES_MS, read_at

# All are standard deviations. Stretches are of the PR segment, the QRS complex and the T wave.
_PERSON_STRETCHES = (0.08, 0.12, 0.08)
_DAY_STRETCHES = (0.035, 0.015, 0.035)
_SHIFT_MS = 1.5
# Logarithmic, by milliseconds from the R peak: a turn of the lead changes each wave by its own factor.
_GAINS = {-110: 0.2, -60: 0.15, -25: 0.15, 0: 0.15, 25: 0.15, 60: 0.15, 130: 0.3}
_HIGH_PASS_HZ, _HIGH_PASS_MEMORY_MS = 0.5, 200.0
# In heights of the QRS complex. More noise, or any blurring, erases the fine detail that identifies.
_DRIFT, _DRIFT_KNOTS = 0.035, 7
_NOISE, _NOISE_WIDTH_MS = 0.004, 6.0


class Augmentation(nn.Module):
    """A module only so that its curves follow the model to its device."""

    times: Tensor
    segments: Tensor
    waves: Tensor
    gains: Tensor
    sag: Tensor
    drifts: Tensor
    noises: Tensor

    def __init__(self) -> None:
        super().__init__()
        qrs = TIMES_MS.clip(-QRS_HALF_WIDTH_MS, QRS_HALF_WIDTH_MS)
        p_wave, t_wave = np.interp(TIMES_MS, [-90, -55], [1, 0]), np.interp(TIMES_MS, [60, 130], [0, 1])
        lags = TIMES_MS - TIMES_MS[:, None]
        bumps = np.exp(-0.5 * (lags / _NOISE_WIDTH_MS) ** 2)
        memory = (lags >= 0) * np.exp(-lags / _HIGH_PASS_MEMORY_MS)
        curves = {
            "times": TIMES_MS,
            "segments": np.stack([(TIMES_MS - qrs).clip(max=0), qrs, (TIMES_MS - qrs).clip(min=0)]),
            "waves": np.stack([p_wave, 1 - p_wave - t_wave, t_wave]),
            "gains": np.diag(list(_GAINS.values())) @ _tents(np.array(list(_GAINS))),
            "sag": 2 * np.pi * _HIGH_PASS_HZ * STEP_MS / 1000 * memory,
            "drifts": _DRIFT * _tents(np.linspace(TIMES_MS[0], TIMES_MS[-1], _DRIFT_KNOTS)),
            "noises": _NOISE * bumps / np.linalg.norm(bumps, axis=0),
        }
        for name, values in curves.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def new_person(self, donated: Tensor, traits: Tensor) -> Tensor:
        """Join the P wave, QRS complex and T wave of (beats, 3, times), each stretched by its trait."""
        stretches = traits * traits.new_tensor(_PERSON_STRETCHES)
        return read_at((donated * self.waves).sum(dim=1), self.times + stretches @ self.segments)

    def another_day(self, beats: Tensor, strength: float) -> Tensor:
        def normal(count: int = 1) -> Tensor:
            return strength * torch.randn(len(beats), count, device=beats.device)

        stretches = normal(3) * beats.new_tensor(_DAY_STRETCHES)
        beats = read_at(beats, self.times + stretches @ self.segments + _SHIFT_MS * normal())
        beats = beats * (normal(len(self.gains)) @ self.gains).exp()
        # A dry electrode is a high-pass filter whose corner moves with the skin: it tilts the ST segment.
        beats = beats + normal() * (beats @ self.sag)
        for curves in (self.drifts, self.noises):
            # Each beat has its own level, so that some stay clean.
            beats = beats + 2 * torch.rand_like(beats[:, :1]) * (normal(len(curves)) @ curves)
        return beats


def _tents(knots_ms: np.ndarray) -> np.ndarray:
    """Curves that are 1 at one knot and 0 at the others."""
    return np.stack([np.interp(TIMES_MS, knots_ms, row) for row in np.eye(len(knots_ms))])
