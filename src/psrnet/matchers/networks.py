"""What the matchers that run networks on single beats share: beats → view → network → vector."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from psrnet.beats.standard import TIMES_MS, denoised, standard_beats
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.base import EmbeddingMatcher
from psrnet.nets.making import make_network
from psrnet.nets.precision import full_precision
from psrnet.phase.raster import pack, unpack
from psrnet.settings.parts import Spec, make_part

_MOST_BEATS_AT_ONCE, _MOST_VALUES_AT_ONCE = 128, 2**25
_LEAST_SPARSE_GRID = 48


@dataclass(frozen=True)
class Branch:
    """A view and the network that looks at it. `input_shape` and `width` are of one beat."""

    view: nn.Module
    network: nn.Module
    input_shape: tuple[int, ...]
    is_binary: bool
    width: int

    @classmethod
    def make(cls, view: Spec, network: Spec, **offered: object) -> "Branch":
        viewer = make_part("view", view)
        if list(viewer.parameters()):
            raise PsrnetError(
                f"view: {view['_target_']} has parameters; what is learned belongs in the network"
            )
        example = viewer(
            torch.from_numpy(TIMES_MS).float().sin().expand(2, -1).to(torch.get_default_device())
        )
        net, width = make_network(network, example, **offered)
        return cls(viewer, net, tuple(example.shape[1:]), example.dtype == torch.bool, width)

    @property
    def beats_at_once(self) -> int:
        return max(2, min(_MOST_BEATS_AT_ONCE, _MOST_VALUES_AT_ONCE // torch.Size(self.input_shape).numel()))

    def look(self, beats: Tensor, lengths: Tensor | None = None) -> Tensor:
        """What the network gets. On a CPU a fine timed portrait is sparse."""
        timed = getattr(self.view, "timed", None)
        if timed and beats.is_cpu and self._takes_sparse and not torch.compiler.is_compiling():
            with full_precision(beats.device):
                return timed.sparse(beats)
        return self.dense_look(beats, lengths)

    def dense_look(self, beats: Tensor, lengths: Tensor | None = None) -> Tensor:
        beats = beats.to(self._dtype)
        # Half precision cannot tell one millisecond of a beat from the next.
        with full_precision(beats.device):
            return self.view(beats) if lengths is None else self.view(beats, lengths)

    def compact(self, inputs: Tensor) -> Tensor:
        """For keeping: a binary portrait becomes bits, which `features` takes too."""
        return pack(inputs[:, 0]) if self._packs else inputs

    def expanded(self, inputs: Tensor) -> Tensor:
        packed = self._packs and inputs.dtype == torch.uint8
        return unpack(inputs, self.input_shape[-1]).unsqueeze(1) if packed else inputs

    def features(self, inputs: Tensor) -> Tensor:
        inputs = self.expanded(inputs)
        return self.network(inputs if getattr(self.network, "takes_bool", False) else inputs.to(self._dtype))

    @property
    def bytes_kept(self) -> int:
        values = torch.Size(self.input_shape).numel()
        return -(-values // 8) if self._packs else 4 * values

    @property
    def _takes_sparse(self) -> bool:
        is_fine = self.input_shape[-1] >= _LEAST_SPARSE_GRID
        return is_fine and getattr(self.network, "takes_sparse", False) and self._dtype == torch.float32

    @property
    def _dtype(self) -> torch.dtype:
        return next((each.dtype for each in self.network.parameters()), torch.float32)

    @property
    def _packs(self) -> bool:
        return self.is_binary and self.input_shape == (1, *[self.input_shape[-1]] * 2)


class NetworksMatcher(EmbeddingMatcher):
    """With a `rate_exponent` it reads standard beats; with None, whole cycles as they are."""

    follows_device = True
    branches: list[Branch]

    def __init__(self, rate_exponent: float | None, noise_limit: float) -> None:
        super().__init__()
        self.rate_exponent, self.noise_limit = rate_exponent, noise_limit

    @property
    def reads_cycles(self) -> bool:
        return self.rate_exponent is None

    def beats(self, recording: Recording) -> Tensor:
        """The kept beats as standard beats, on the CPU."""
        return denoised(standard_beats(recording, self.rate_exponent or 0.0), self.noise_limit)

    def looks(self, recording: Recording, branch: Branch) -> Iterator[Tensor]:
        """The branch's input for every kept beat, a batch at a time, drawn on this matcher's device."""
        parts = map(torch.from_numpy, recording.cycles()) if self.reads_cycles else [self.beats(recording)]
        for batch in zip(*(part.to(self.device).split(branch.beats_at_once) for part in parts), strict=True):
            yield branch.dense_look(*batch)

    def kept_inputs(self, recordings: Sequence[Recording], branch: Branch) -> Tensor:
        """Made once, for use in every epoch."""
        batches = (branch.compact(batch) for each in recordings for batch in self.looks(each, branch))
        first = next(batches)
        # Filled in place: joining the batches would need twice the memory.
        kept = first.new_empty(sum(each.n_beats for each in recordings), *first.shape[1:])
        kept[: (filled := len(first))] = first
        for batch in batches:
            kept[filled : (filled := filled + len(batch))] = batch
        return kept

    def beat_scores(self, vectors: Tensor, templates: Tensor) -> Tensor:
        """Of single embedded beats against a stack of templates, on the CPU."""
        return vectors.float().cpu() @ templates.T

    @abstractmethod
    def inputs(self, recording: Recording) -> Tensor:
        """What `vectors` takes, with a row for each kept beat. It is the input of an exported model."""

    @abstractmethod
    def vectors(self, inputs: Tensor) -> Tensor:
        """The unit vectors that `embed` gives."""
