"""The people an encoder learns to tell apart: the real ones, and virtual ones made from their waves."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.beats.augmentation.another_day import segment_times
from psrnet.beats.batch import Beats
from psrnet.beats.standard import TIMES_MS, read_at

# The mean of a few beats keeps what they share, and noise can be added back at any level.
_BEATS_AVERAGED = 4
#: Standard deviations between people, of the PR segment, the QRS complex and the T wave.
STRETCHES = (0.08, 0.12, 0.08)


class TrainingPeople(nn.Module):
    """`people` holds, for each real person, how many of the standard `beats` each recording has."""

    def __init__(self, beats: Tensor, people: Sequence[Sequence[int]], n_virtual: int) -> None:
        super().__init__()
        themselves = torch.arange(len(people))[:, None].expand(-1, 3)
        self.beats = nn.Buffer(beats.flatten(1))
        self.beat_spans = nn.Buffer(_spans(count for person in people for count in person))
        self.recording_spans = nn.Buffer(_spans(map(len, people)))
        self.donors = nn.Buffer(torch.cat([themselves, torch.randint(len(people), (n_virtual, 3))]))
        self.traits = nn.Buffer(torch.cat([torch.zeros(len(people), 3), torch.randn(n_virtual, 3)]))
        self.times_ms = nn.Buffer(torch.tensor(TIMES_MS).float())
        self.segments = nn.Buffer(torch.tensor(segment_times()).float())
        self.waves = nn.Buffer(torch.tensor(wave_shares()).float())

    def forward(self, labels: Tensor) -> Beats:
        """A new beat of each of these people. Each of its waves is drawn from a recording of its own."""
        recordings = _draw(self.recording_spans[self.donors[labels].flatten()], 1)[:, 0]
        rows = _draw(self.beat_spans[recordings], _BEATS_AVERAGED)
        donated = functional.embedding_bag(rows, self.beats, mode="mean").view(
            len(labels), 3, -1, len(TIMES_MS)
        )
        stretches = (self.traits[labels] * donated.new_tensor(STRETCHES)).repeat_interleave(
            donated.shape[2], 0
        )
        joined = (donated * self.waves[:, None]).sum(dim=1).flatten(0, 1)
        return Beats(read_at(joined, self.times_ms + stretches @ self.segments), self.times_ms)


def wave_shares() -> np.ndarray:
    """How much of each standard time belongs to the P wave, the QRS complex and the T wave."""
    p_wave, t_wave = np.interp(TIMES_MS, [-90, -55], [1, 0]), np.interp(TIMES_MS, [60, 130], [0, 1])
    return np.stack([p_wave, 1 - p_wave - t_wave, t_wave])


def _spans(lengths: Iterable[int]) -> Tensor:
    """The (start, length) of runs that lie end to end."""
    sizes = torch.tensor(list(lengths))
    return torch.stack([sizes.cumsum(0) - sizes, sizes], dim=1)


def _draw(spans: Tensor, count: int) -> Tensor:
    return spans[:, :1] + torch.randint(2**31, (len(spans), count), device=spans.device) % spans[:, 1:]
