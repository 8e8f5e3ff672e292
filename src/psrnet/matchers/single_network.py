"""One view and one network as a matcher: a beat's embedding is the network's output."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.networks import Branch, NetworksMatcher
from psrnet.settings.parts import Spec

_CENTRE_RECORDINGS, _CENTRE_BEATS = 32, 256


class SingleNetworkMatcher(NetworksMatcher):
    centre: Tensor

    def __init__(
        self, view: Spec, network: Spec, rate_exponent: float | None = None, noise_limit: float = 0.0
    ) -> None:
        branch = Branch.make(view, network)
        # Only some portraits can be drawn from whole cycles.
        whole = rate_exponent is None and getattr(branch.view, "takes_cycles", False)
        if whole and noise_limit:
            raise PsrnetError("model.noise_limit works on standard beats, so it needs a model.rate_exponent")
        super().__init__(None if whole else rate_exponent or 0.0, noise_limit)
        self.branches, self.view, self.net = [branch], branch.view, branch.network
        # Rectified features all point one way until their mean is taken off.
        self.register_buffer("centre", torch.zeros(branch.width))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.branches[0].features(inputs)

    def hidden(self, recordings: Sequence[Recording]) -> Tensor:
        return torch.cat([self(batch) for each in recordings for batch in self.looks(each, self.branches[0])])

    def hidden_of_kept(self, kept: Tensor) -> Tensor:
        return torch.cat([self(batch) for batch in kept.split(self.branches[0].beats_at_once)])

    def find_centre(self, recordings: Sequence[Recording]) -> None:
        sample = recordings[:: -(-len(recordings) // _CENTRE_RECORDINGS)]
        kept = self.kept_inputs(sample, self.branches[0])
        self.centre.copy_(self.hidden_of_kept(kept[:: -(-len(kept) // _CENTRE_BEATS)]).mean(dim=0))

    def inputs(self, recording: Recording) -> Tensor:
        return torch.cat(list(self.looks(recording, self.branches[0]))).float()

    def vectors(self, inputs: Tensor) -> Tensor:
        return functional.normalize(self(inputs) - self.centre, dim=1)

    def embed(self, recording: Recording) -> Tensor:
        return torch.cat([self.vectors(batch) for batch in self.looks(recording, self.branches[0])])
