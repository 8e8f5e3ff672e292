"""Which recordings a model has learned from, known by their content and not by their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from psrnet.ecg.fingerprints import beat_fingerprints
from psrnet.ecg.recording import Recording

_NO_CLASS = -1


@dataclass(frozen=True, eq=False)
class Learned:
    """The fingerprint of each beat, in rising order, with its class. Beats that made no class have -1."""

    beats: np.ndarray
    classes: np.ndarray

    @classmethod
    def of(
        cls,
        classes: Mapping[str, Sequence[Recording]],
        others: Sequence[Recording],
        earlier: "Learned | None",
    ) -> "Learned":
        """`others` only validated the training, and `earlier` belongs to the model that it started from."""
        parts = [(beat_fingerprints(each), n) for n, group in enumerate(classes.values()) for each in group]
        parts += [(beat_fingerprints(each), _NO_CLASS) for each in others]
        parts += [(np.unique(earlier.beats) if earlier else np.empty(0, np.int64), _NO_CLASS)]
        beats = np.concatenate([beats for beats, _ in parts])
        labels = np.concatenate([np.full(len(beats), label, np.int32) for beats, label in parts])
        order = np.argsort(beats, kind="stable")
        return cls(beats[order], labels[order])

    @classmethod
    def from_tensors(cls, tensors: Mapping[str, Tensor]) -> "Learned | None":
        if "learned.beats" not in tensors:
            return None
        return cls(tensors["learned.beats"].numpy(), tensors["learned.classes"].numpy())

    def tensors(self) -> dict[str, Tensor]:
        return {
            "learned.beats": torch.from_numpy(self.beats),
            "learned.classes": torch.from_numpy(self.classes),
        }

    def labels_of(self, recording: Recording) -> set[int]:
        """The classes that learned any beat of this recording. Empty if the model has never met it."""
        wanted = beat_fingerprints(recording)
        spans = zip(self.beats.searchsorted(wanted), self.beats.searchsorted(wanted, "right"), strict=True)
        return {label for start, stop in spans for label in self.classes[start:stop].tolist()}
