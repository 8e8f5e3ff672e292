"""A finished model's vector for every beat of some recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from psrnet.ecg.noise import without_noise
from psrnet.ecg.prepare import prepare
from psrnet.ecg.quality import is_ecg, require_ecg
from psrnet.errors import InputError
from psrnet.io.record import Record
from psrnet.matchers.base import EmbeddingMatcher
from psrnet.matchers.networks import NetworksMatcher
from psrnet.model_file import ModelFile
from psrnet.storage import atomic_path


def embedding_matcher(source: str) -> EmbeddingMatcher:
    file = ModelFile.read(source)
    matcher = file.matcher()
    if not isinstance(matcher, EmbeddingMatcher):
        cause = "makes no vector of a beat; the portrait CNNs, cnn1d, the encoder and cosine do"
        raise InputError(file.source, f"is a {type(matcher).__name__}, which {cause}")
    return matcher


@torch.no_grad()
def write_vectors(matcher: EmbeddingMatcher, records: Sequence[Record], path: Path, with_inputs: bool) -> int:
    """A row for each kept beat in `vectors`, `files`, `times_s` and `inputs`. Returns the number of rows."""
    if with_inputs and not isinstance(matcher, NetworksMatcher):
        raise InputError(path, "cannot hold inputs: this model has no network")
    parts = []
    for record in records:
        recording = prepare(record)
        recording = recording if is_ecg(recording) else without_noise(recording)
        require_ecg(recording)
        recording = matcher.filtered(recording)
        part = {
            "vectors": matcher.embed(recording).float().numpy(),
            "files": np.full(recording.n_beats, record.source),
            "times_s": recording.peaks[recording.kept] / recording.fs,
        }
        if with_inputs and isinstance(matcher, NetworksMatcher):
            part["inputs"] = matcher.inputs(recording).numpy()
        parts.append(part)
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
    return len(arrays["vectors"])
