"""A portrait CNN as a matcher: a beat's embedding is the network's last hidden layer."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.base import EmbeddingMatcher
from psrnet.nets.psr import NETWORKS
from psrnet.phase.raster import check_portrait_settings, pack, portraits, unpack

_BATCH = 128


class PsrMatcher(EmbeddingMatcher):
    centre: Tensor

    def __init__(
        self, network: str = "small", delay_ms: float = 24, grid: int = 32, dropout: float = 0.5
    ) -> None:
        super().__init__()
        check_portrait_settings(delay_ms, grid)
        if network not in NETWORKS:
            raise PsrnetError(f"model.network must be one of {', '.join(NETWORKS)}, not {network}")
        self.delay_ms, self.grid = delay_ms, grid
        self.net = NETWORKS[network](grid, dropout)
        # Rectified features all point one way until their mean is taken off.
        self.register_buffer("centre", torch.zeros(self.net.width))

    def packed_portraits(self, recordings: Sequence[Recording]) -> Tensor:
        """Every kept beat's portrait as bits, drawn on this matcher's device."""
        shape = (sum(recording.n_beats for recording in recordings), -(-(self.grid**2) // 8))
        packed, filled = torch.empty(shape, dtype=torch.uint8, device=self.device), 0
        for recording in recordings:
            beats, lengths = (torch.from_numpy(part).to(self.device) for part in recording.cycles())
            for batch in zip(beats.split(_BATCH), lengths.split(_BATCH), strict=True):
                images = portraits(batch[0], batch[1], self.delay_ms, self.grid)
                packed[filled : filled + len(images)] = pack(images)
                filled += len(images)
        return packed

    def forward(self, packed: Tensor) -> Tensor:
        return self.net(unpack(packed, self.grid))

    def hidden_batches(self, packed: Tensor) -> Iterator[Tensor]:
        return map(self, packed.split(_BATCH))

    def hidden(self, recordings: Sequence[Recording]) -> Tensor:
        return torch.cat(list(self.hidden_batches(self.packed_portraits(recordings))))

    def embed(self, recording: Recording) -> Tensor:
        return functional.normalize(self.hidden([recording]) - self.centre, dim=1)
