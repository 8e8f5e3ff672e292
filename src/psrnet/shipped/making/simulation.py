"""An endless supply of virtual people, each on a lead, a way up and a device of their own, on two days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from psrnet.beats.augmentation.another_day import AnotherDay
from psrnet.beats.augmentation.devices import device_responses, through_devices
from psrnet.beats.augmentation.virtual_people import STRETCHES, wave_shares
from psrnet.beats.standard import read_at

_DEVICES = 512
_MIXED_WAVES_SHARE, _BLENDED_SHARE = 0.2, 0.8
_T_WAVE_GAIN = 0.35
# Against `AnotherDay`'s own. The turn of the axis changes the QRS complex in the ways that a heart can.
_WAVE_GAINS = (0.6, 0.35, 0.35, 0.35, 0.35, 0.35, 0.9)
_NOISE, _SAG, _JITTER_MS = 1.6, 1.2, 2.0


class Lead(NamedTuple):
    """`donors` of one lead, how often it is drawn, and how often upside down."""

    donors: Tensor
    weight: float
    negated: float


@dataclass(frozen=True)
class _People:
    #: Shape (people, 2, 3): the two donors who are blended, for each of P, QRS and T.
    rows: Tensor
    blend: Tensor
    gains: Tensor
    times_ms: Tensor
    responses: Tensor


class Simulation:
    """`turn` is the standard deviation, in radians, by which the heart's axis turns between days."""

    def __init__(self, leads: Sequence[Lead], turn: float = 0.15) -> None:
        donors = torch.cat([lead.donors for lead in leads])
        self._halves, self._axes, self._turn = donors[:, :2].contiguous(), donors[:, 2:].contiguous(), turn
        self._sizes = torch.tensor([len(lead.donors) for lead in leads])
        self._weights, self._negated = torch.tensor([(lead.weight, lead.negated) for lead in leads]).T
        self._responses = device_responses(_DEVICES, np.random.default_rng(0))
        self._waves = torch.tensor(wave_shares()).float()
        self._day = AnotherDay()
        self._day.gains *= torch.tensor(_WAVE_GAINS)[:, None]
        self._day.noises *= _NOISE
        self._day.sag *= _SAG

    def pairs(self, count: int) -> Tensor:
        """Rows n and n + `count` are one new person on two days. They share no real beat, and so no noise."""
        people, rows = self._people(count), []
        for half in (0, 1):
            waves = self._waves_of(people, self._halves[:, half])
            waves += self._turn * torch.randn(count, 1, 3) @ self._axes[people.rows[:, 0, 1]]
            rows.append(self._joined(people, waves))
        beats = self._day(torch.cat(rows), self._day.times)
        return through_devices(beats, people.responses.repeat(2, 1), _JITTER_MS)

    def cohort(self, count: int) -> Tensor:
        """The mean beats of new people."""
        people = self._people(count)
        beats = self._joined(people, self._waves_of(people, self._halves.mean(dim=1)))
        return through_devices(beats, people.responses)

    def _people(self, count: int) -> _People:
        leads = torch.multinomial(self._weights, count, replacement=True)
        starts, sizes = (self._sizes.cumsum(0) - self._sizes)[leads], self._sizes[leads]
        rows = starts[:, None, None] + torch.randint(2**31, (count, 2, 3)) % sizes[:, None, None]
        gains = torch.where(torch.rand(count) < self._negated[leads], -1.0, 1.0)[:, None].repeat(1, 3)
        gains[:, 2] *= (_T_WAVE_GAIN * torch.randn(count)).exp()
        stretches = torch.randn(count, 3) * torch.tensor(STRETCHES)
        return _People(
            rows=torch.where(torch.rand(count, 1, 1) < _MIXED_WAVES_SHARE, rows, rows[:, :, :1]),
            # A blend of two patients is smoother and more ordinary than either, as healthy people are.
            blend=0.5 * torch.rand(count, 1, 1) * (torch.rand(count, 1, 1) < _BLENDED_SHARE),
            gains=gains[:, :, None],
            times_ms=self._day.times + stretches @ self._day.segments,
            responses=self._responses[torch.randint(_DEVICES, (count,))],
        )

    @staticmethod
    def _waves_of(people: _People, beats: Tensor) -> Tensor:
        return torch.lerp(beats[people.rows[:, 0]], beats[people.rows[:, 1]], people.blend)

    def _joined(self, people: _People, waves: Tensor) -> Tensor:
        return read_at((waves * people.gains * self._waves).sum(dim=1), people.times_ms)
