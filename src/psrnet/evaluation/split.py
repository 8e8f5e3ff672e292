"""Who is learned from, who is enrolled, and who is asked about."""

import hashlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from psrnet.datasets.base import Exclusion
from psrnet.ecg.recording import Recording

_SIDES = ("background", "references", "probes")


@dataclass(frozen=True, eq=False)
class Split:
    """A model learns from `background`, enrols `references` and scores `probes`."""

    background: list[Recording]
    references: list[Recording]
    probes: list[Recording]
    excluded: list[Exclusion] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def enrols_unseen(self) -> bool:
        return not {each.person for each in self.references} <= {each.person for each in self.background}

    @cached_property
    def digest(self) -> str:
        """Changes when any sample, label or side changes."""
        digest = hashlib.sha256()
        for side in _SIDES:
            for recording in getattr(self, side):
                digest.update(f"{side} {recording.person!a} {recording.fs}".encode())
                digest.update(np.ascontiguousarray(recording.raw).data)
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        sides = {side: [_describe(recording) for recording in getattr(self, side)] for side in _SIDES}
        return sides | {"excluded": [asdict(each) for each in self.excluded], "notes": self.notes}


def first_seconds(recordings: list[Recording], seconds: float) -> list[Recording]:
    return [recording.crop(0, round(seconds * recording.fs)) for recording in recordings]


def _describe(recording: Recording) -> dict[str, Any]:
    return {
        "record": recording.source,
        "person": recording.person,
        "session": recording.session,
        "start": recording.offset,
        "stop": recording.offset + recording.n_samples,
        "n_beats": recording.n_beats,
    }
