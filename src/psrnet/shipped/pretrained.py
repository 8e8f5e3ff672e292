"""The shipped networks, for a run to build on: but never a run on recordings that they learned from."""

import hashlib
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.model_file import ModelFile
from psrnet.shipped import SHIPPED_MODEL

_FIRST_SAMPLES = 1000


class Pretrained:
    def __init__(self) -> None:
        self._file = ModelFile.read(SHIPPED_MODEL)

    @property
    def fingerprints(self) -> Tensor:
        return self._file.tensors["state.learned_from"]

    def learned_from_any(self, recordings: Iterable[Recording]) -> bool:
        return bool(torch.isin(fingerprints(recordings), self.fingerprints).any())

    def copy_into(self, matcher: EncoderMatcher, count: int) -> None:
        """Overwrite the matcher's first `count` networks."""
        shipped = self._file.matcher()
        assert isinstance(shipped, EncoderMatcher)
        if count > len(shipped.views):
            raise PsrnetError(f"model.pretrained is {count}, but only {len(shipped.views)} networks ship")
        needed = _what_weights_depend_on(shipped, count)
        if _what_weights_depend_on(matcher, count) != needed:
            listed = ", ".join(f"{name}={value}" for name, value in needed.items())
            raise PsrnetError(f"the pretrained networks need {listed}; set model.pretrained=0 for others")
        matcher.networks[:count].load_state_dict(shipped.networks[:count].state_dict())


def _what_weights_depend_on(matcher: EncoderMatcher, count: int) -> dict[str, object]:
    shared = {name: matcher.settings[name] for name in ("width", "dimensions", "rate_exponent", "fiducial")}
    return {"views": matcher.views[:count], **shared}


def fingerprints(recordings: Iterable[Recording]) -> Tensor:
    """Name and day find a recording in another lead, and each lead's samples find it under another name."""
    contents = [
        content
        for each in recordings
        for content in (f"{each.person!a} {each.session}".encode(), *map(_first_samples, each.raw))
    ]
    digests = b"".join(hashlib.sha256(content).digest()[:8] for content in contents)
    return torch.from_numpy(np.frombuffer(digests, "<i8").astype(np.int64))


def _first_samples(lead: np.ndarray) -> bytes:
    return lead[:_FIRST_SAMPLES].tobytes()
