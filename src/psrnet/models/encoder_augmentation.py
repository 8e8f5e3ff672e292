"""Random changes to standard beats: small ones that another day brings, and large ones that make a new person."""

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.nets.encoder_beats import QRS_HALF_WIDTH_MS, TIMES_MS, read_at

# Standard deviations. Stretches are of the PR segment, the QRS complex and the T wave; gains are
# logarithmic, at `_GAIN_KNOTS_MS`; additions are in heights of the QRS complex.
_GAIN_KNOTS_MS = (-110, -60, -25, 0, 25, 60, 130)
_DAY_STRETCHES = (0.035, 0.015, 0.035)
_DAY_GAINS = (0.2, 0.1, 0.1, 0.1, 0.1, 0.1, 0.25)
_PERSON_STRETCHES = (0.06, 0.1, 0.06)
_PERSON_GAINS = (0.0, 0.2, 0.2, 0.2, 0.2, 0.2, 0.0)
_SHIFT_MS = 1.5
_BANDWIDTH, _PHASE = 0.05, 0.03
_DRIFT, _DRIFT_KNOTS = 0.02, 7
_NOISE, _NOISE_WIDTH_MS = 0.008, 6.0

N_TRAITS = len(_PERSON_STRETCHES) + len(_PERSON_GAINS)


class Augmentation(nn.Module):
    """A module only so that its curves follow the model to its device."""

    times: Tensor
    segments: Tensor
    waves: Tensor
    gains: Tensor
    drifts: Tensor
    noises: Tensor

    def __init__(self) -> None:
        super().__init__()
        edge = QRS_HALF_WIDTH_MS
        p_wave, t_wave = np.interp(TIMES_MS, [-90, -55], [1, 0]), np.interp(TIMES_MS, [60, 130], [0, 1])
        bumps = np.exp(-0.5 * ((TIMES_MS[:, None] - TIMES_MS) / _NOISE_WIDTH_MS) ** 2)
        curves = {
            "times": TIMES_MS,
            "segments": [
                (TIMES_MS + edge).clip(max=0),
                TIMES_MS.clip(-edge, edge),
                (TIMES_MS - edge).clip(0),
            ],
            "waves": [p_wave, 1 - p_wave - t_wave, t_wave],
            "gains": _tents(np.array(_GAIN_KNOTS_MS)),
            "drifts": _tents(np.linspace(TIMES_MS[0], TIMES_MS[-1], _DRIFT_KNOTS)),
            "noises": bumps / np.linalg.norm(bumps, axis=0),
        }
        for name, values in curves.items():
            self.register_buffer(name, torch.tensor(np.array(values), dtype=torch.float32), persistent=False)

    def new_person(self, donors: Tensor, traits: Tensor) -> Tensor:
        """Join the P wave, QRS complex and T wave of (beats, 3, times); reshape by (beats, N_TRAITS)."""
        spreads = traits.new_tensor(_PERSON_STRETCHES + _PERSON_GAINS)
        return self._reshaped((donors * self.waves).sum(dim=1), traits * spreads, 0.0)

    def another_day(self, beats: Tensor) -> Tensor:
        def normal(count: int = 1) -> Tensor:
            return torch.randn(len(beats), count, device=beats.device)

        spreads = beats.new_tensor(_DAY_STRETCHES + _DAY_GAINS)
        beats = self._reshaped(beats, normal(N_TRAITS) * spreads, _SHIFT_MS * normal())
        # Another device: a short filter that blurs or sharpens, and leans the complex to one side.
        earlier, later = beats.roll(2, dims=1), beats.roll(-2, dims=1)
        beats = beats + _BANDWIDTH * normal() * (earlier + later - 2 * beats)
        beats = beats + _PHASE * normal() * (earlier - later)
        for level, curves in ((_DRIFT, self.drifts), (_NOISE, self.noises)):
            beats = beats + 2 * level * torch.rand_like(beats[:, :1]) * (normal(len(curves)) @ curves)
        return beats

    def _reshaped(self, beats: Tensor, changes: Tensor, shifts_ms: Tensor | float) -> Tensor:
        stretches, gains = changes.split([len(self.segments), len(self.gains)], dim=1)
        return read_at(beats, self.times + stretches @ self.segments + shifts_ms) * (gains @ self.gains).exp()


def _tents(knots_ms: np.ndarray) -> list[np.ndarray]:
    """Curves that are 1 at one knot and 0 at the others."""
    return [np.interp(TIMES_MS, knots_ms, row) for row in np.eye(len(knots_ms))]
