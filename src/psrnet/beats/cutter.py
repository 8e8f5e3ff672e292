"""How a model's beats are cut from a recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from psrnet.beats.cycles import Cycles
from psrnet.beats.standard import StandardBeats, denoised, standard_beats
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError


@dataclass(frozen=True)
class Cutter:
    """With a `rate_exponent` it gives standard beats; with None, whole cycles as they are.

    With `average`, a recording's mean beat stands for each of its beats.
    """

    rate_exponent: float | None
    noise_limit: float = 0.0
    fiducial: str = "peak"
    average: bool = False

    @classmethod
    def for_view(cls, view: nn.Module, rate_exponent: float | None, noise_limit: float = 0.0) -> "Cutter":
        # Only some portraits can be drawn from whole cycles.
        whole = rate_exponent is None and getattr(view, "takes_cycles", False)
        if whole and noise_limit:
            raise PsrnetError("model.noise_limit works on standard beats, so it needs a model.rate_exponent")
        return cls(None if whole else rate_exponent or 0.0, noise_limit)

    def standard(self, recording: Recording) -> Tensor:
        beats = standard_beats(recording, self.rate_exponent or 0.0, self.fiducial)
        return beats.mean(dim=0).repeat(len(beats), 1) if self.average else denoised(beats, self.noise_limit)

    def __call__(self, recording: Recording) -> list[Tensor]:
        """The kept beats on the CPU, and their lengths if they are whole cycles."""
        if self.rate_exponent is None:
            return list(map(torch.from_numpy, recording.cycles()))
        return [self.standard(recording)]

    def table(self, recordings: Sequence[Recording]) -> nn.Module:
        """A module that gives the `Beats` of any rows, on its device. Rows count the kept beats."""
        if self.rate_exponent is None:
            return Cycles(recordings)
        return StandardBeats(torch.cat(list(map(self.standard, recordings))))
