"""An endless supply of virtual people, each on a lead, a way up and a device of their own, on two days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.beats.augmentation.another_day import AnotherDay
from psrnet.beats.augmentation.devices import device_responses, through_devices
from psrnet.beats.augmentation.donors import Pool
from psrnet.beats.augmentation.virtual_people import STRETCHES, wave_shares
from psrnet.beats.batch import Beats
from psrnet.beats.standard import read_at

_DEVICES = 512
_MIXED_WAVES_SHARE, _BLENDED_SHARE = 0.2, 0.8
_T_WAVE_GAIN = 0.35
# Against `AnotherDay`'s own. The turn of the axis changes the QRS complex in the ways that a heart can.
_WAVE_GAINS = (0.6, 0.35, 0.35, 0.35, 0.35, 0.35, 0.9)
_NOISE, _SAG, _JITTER_MS = 1.6, 1.2, 2.0


@dataclass(frozen=True)
class _People:
    #: Shape (people, 2, 3): the two donors who are blended, for each of P, QRS and T.
    rows: Tensor
    blend: Tensor
    gains: Tensor
    times_ms: Tensor
    responses: Tensor


class Simulation(nn.Module):
    """`turn` is the standard deviation, in radians, by which the heart's axis turns between days.

    With `centred`, time 0 is the centre of the QRS complex. Otherwise it stays where the donors have it.
    """

    def __init__(self, pools: Sequence[Pool], turn: float = 0.15, centred: bool = True) -> None:
        super().__init__()
        self.donors = nn.Buffer(torch.cat([pool.donors for pool in pools]))
        self.sizes = nn.Buffer(torch.tensor([len(pool.donors) for pool in pools]))
        self.chances = nn.Buffer(torch.tensor([(pool.weight, pool.negated) for pool in pools]))
        self.responses = nn.Buffer(device_responses(_DEVICES, np.random.default_rng(0)))
        self.waves = nn.Buffer(torch.tensor(wave_shares()).float())
        self._turn, self._centred, self._day = turn, centred, AnotherDay()
        self._day.gains *= torch.tensor(_WAVE_GAINS)[:, None]
        self._day.noises *= _NOISE
        self._day.sag *= _SAG

    def forward(self, labels: Tensor) -> Beats:
        """Each two rows are one new person on two days. They share no real beat, and so no noise."""
        with labels.device:
            people, days = self._people(count := len(labels) // 2), []
            for half in (0, 1):
                waves = self._waves_of(people, self.donors[:, half])
                waves += self._turn * torch.randn(count, 1, 3) @ self.donors[people.rows[:, 0, 1], 2:]
                days.append(self._joined(people, waves))
            beats = self._day(torch.stack(days, dim=1).flatten(0, 1), self._day.times)
            responses = people.responses.repeat_interleave(2, dim=0)
            return Beats(through_devices(beats, responses, _JITTER_MS, self._centred), self._day.times)

    def cohort(self, count: int) -> Tensor:
        """The mean beats of new people."""
        people = self._people(count)
        beats = self._joined(people, self._waves_of(people, self.donors[:, :2].mean(dim=1)))
        return through_devices(beats, people.responses)

    def _people(self, count: int) -> _People:
        leads = torch.multinomial(self.chances[:, 0], count, replacement=True)
        starts, sizes = (self.sizes.cumsum(0) - self.sizes)[leads], self.sizes[leads]
        rows = starts[:, None, None] + torch.randint(2**31, (count, 2, 3)) % sizes[:, None, None]
        gains = torch.where(torch.rand(count) < self.chances[leads, 1], -1.0, 1.0)[:, None].repeat(1, 3)
        gains[:, 2] *= (_T_WAVE_GAIN * torch.randn(count)).exp()
        stretches = torch.randn(count, 3) * torch.tensor(STRETCHES)
        return _People(
            rows=torch.where(torch.rand(count, 1, 1) < _MIXED_WAVES_SHARE, rows, rows[:, :, :1]),
            # A blend of two patients is smoother and more ordinary than either, as healthy people are.
            blend=0.5 * torch.rand(count, 1, 1) * (torch.rand(count, 1, 1) < _BLENDED_SHARE),
            gains=gains[:, :, None],
            times_ms=self._day.times + stretches @ self._day.segments,
            responses=self.responses[torch.randint(_DEVICES, (count,))],
        )

    @staticmethod
    def _waves_of(people: _People, beats: Tensor) -> Tensor:
        return torch.lerp(beats[people.rows[:, 0]], beats[people.rows[:, 1]], people.blend)

    def _joined(self, people: _People, waves: Tensor) -> Tensor:
        return read_at((waves * people.gains * self.waves).sum(dim=1), people.times_ms)
