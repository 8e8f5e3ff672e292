"""A committee of networks turns a beat into a vector; two people's vectors are compared by cosine."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.base import EmbeddingMatcher
from psrnet.nets.encoder import BeatEncoder
from psrnet.nets.encoder_beats import standard_beats

_BEATS_AT_ONCE = 1024


class EncoderMatcher(EmbeddingMatcher):
    """One network for each entry of `views`, each giving `dimensions` numbers."""

    def __init__(
        self,
        views: Sequence[str] = ("slope",) * 4,
        width: int = 32,
        dimensions: int = 96,
        rate_exponent: float = 0.6,
    ) -> None:
        super().__init__()
        if isinstance(views, str) or not views or min(width, dimensions) < 1:
            raise PsrnetError("an encoder needs a list of views, such as [waveform], and positive sizes")
        self.views, self.dimensions, self.rate_exponent = list(views), dimensions, rate_exponent
        self.networks = nn.ModuleList(BeatEncoder(view, width, dimensions) for view in views)

    def forward(self, beats: Tensor) -> Tensor:
        """The networks' vectors end to end, so that a dot product is the mean of their cosines."""
        return torch.cat([network(beats) for network in self.networks], dim=1) / math.sqrt(len(self.networks))

    def embed(self, recording: Recording) -> Tensor:
        beats = standard_beats(recording, self.rate_exponent).to(self.device)
        return torch.cat([self(part) for part in beats.split(_BEATS_AT_ONCE)])
