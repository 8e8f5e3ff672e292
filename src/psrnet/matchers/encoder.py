"""A committee of networks turns a beat into a vector; two people's vectors are compared by cosine."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.beats.standard import quietened, standard_beats, with_t_wave_stretched
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.base import EmbeddingMatcher
from psrnet.nets.encoder import BeatEncoder

_BEATS_AT_ONCE = 1024


class EncoderMatcher(EmbeddingMatcher):
    """One network for each entry of `views`, each giving `dimensions` numbers.

    A beat is also embedded with its T wave earlier and later by the share `t_wave_stretch`.
    """

    #: Both are empty until `adapt`. They hold a cohort's second moments, and nobody's template.
    whitening: Tensor
    commonness: Tensor

    def __init__(
        self,
        views: Sequence[str] = ("slope", *["derivatives"] * 5),
        width: int = 32,
        dimensions: int = 96,
        rate_exponent: float = 0.6,
        noise_limit: float = 0.006,
        t_wave_stretch: float = 0.07,
    ) -> None:
        super().__init__()
        if isinstance(views, str) or not views or min(width, dimensions) < 1:
            raise PsrnetError("an encoder needs a list of views, such as [waveform], and positive sizes")
        self.views, self.dimensions = list(views), dimensions
        self.rate_exponent, self.noise_limit, self.t_wave_stretch = rate_exponent, noise_limit, t_wave_stretch
        self.networks = nn.ModuleList(BeatEncoder(view, width, dimensions) for view in views)
        self.register_buffer("whitening", torch.empty(0))
        self.register_buffer("commonness", torch.empty(0))

    def forward(self, beats: Tensor) -> Tensor:
        """The networks' vectors end to end, so that a dot product is the mean of their cosines."""
        return torch.cat([network(beats) for network in self.networks], dim=1) / math.sqrt(len(self.networks))

    def beats(self, recording: Recording) -> Tensor:
        return quietened(standard_beats(recording, self.rate_exponent), self.noise_limit)

    def embed(self, recording: Recording) -> Tensor:
        beats = self.beats(recording).to(self.device)
        stretches = sorted({-self.t_wave_stretch, 0.0, self.t_wave_stretch})
        variants = torch.cat([with_t_wave_stretched(beats, stretch) for stretch in stretches])
        vectors = torch.cat([self(part) for part in variants.split(_BEATS_AT_ONCE)])
        return functional.normalize(vectors.unflatten(0, (len(stretches), -1)).sum(dim=0), dim=1)

    def template(self, recordings: Sequence[Recording]) -> Tensor:
        return self._whitened(super().template(recordings))

    def similarity(self, probes: Tensor, templates: Tensor) -> Tensor:
        cosines = super().similarity(probes, templates)
        if not len(self.commonness):
            return cosines
        return cosines - ((probes @ self.commonness.cpu()) * probes).sum(1, keepdim=True).clamp(min=0).sqrt()

    def adapt(self, cohort: Tensor, whitening: float, cohort_weight: float) -> None:
        """Play down what the templates of `cohort`, made before any adaptation, have in common.

        Directions that many of them share shrink by `whitening`. A probe that resembles everyone loses
        `cohort_weight` times its root-mean-square cosine with them.
        """
        powers, axes = torch.linalg.eigh(cohort.T @ cohort)
        shrinking = (1 + whitening * powers.clamp(min=0) / powers.mean()).rsqrt()
        self.whitening = ((axes * shrinking) @ axes.T).to(self.device)
        cohort = self._whitened(cohort)
        self.commonness = (cohort_weight**2 * cohort.T @ cohort / len(cohort)).to(self.device)

    def _whitened(self, vectors: Tensor) -> Tensor:
        return (
            functional.normalize(vectors @ self.whitening.cpu(), dim=-1) if len(self.whitening) else vectors
        )
