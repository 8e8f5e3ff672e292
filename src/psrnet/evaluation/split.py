"""Who is learned from, who is enrolled, and who is asked about."""

import hashlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from psrnet.datasets.base import Exclusion
from psrnet.ecg.recording import Recording

_SIDES = ("background", "references", "probes")
_VALIDATION_SIDES = ("references", "probes")


@dataclass(frozen=True, eq=False)
class Validation:
    """A rehearsal on data from the training side: enrol `references`, and score `probes`.

    `kind` is unseen_people, later_day, another_recording, last_beats or from_file. But for unseen people,
    `references` are those of the split.
    """

    references: list[Recording]
    probes: list[Recording]
    kind: str


@dataclass(frozen=True, eq=False)
class Split:
    """A model learns from `background`, enrols `references` and scores `probes`."""

    background: list[Recording]
    references: list[Recording]
    probes: list[Recording]
    excluded: list[Exclusion] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    validation: Validation | None = None
    #: The digest in folders of the first release, which left out no noise and so may have cut elsewhere.
    digest_with_noise: str | None = None
    #: By name, the whole recordings from which the sides were cut.
    uncut: dict[str, Recording] = field(default_factory=dict, repr=False)

    @property
    def enrols_unseen(self) -> bool:
        return not {each.person for each in self.references} <= {each.person for each in self.background}

    @cached_property
    def digest(self) -> str:
        """Changes when any sample, label or side changes."""
        digest = hashlib.sha256()
        sides = {side: getattr(self, side) for side in _SIDES}
        if self.validation:
            sides |= {f"validation {side}": getattr(self.validation, side) for side in _VALIDATION_SIDES}
        for side, recordings in sides.items():
            for recording in recordings:
                digest.update(f"{side} {recording.person!a} {recording.fs}".encode())
                digest.update(np.ascontiguousarray(recording.raw).data)
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        sides = _describe_sides(self, _SIDES)
        if held_out := self.validation:
            sides["validation"] = {"kind": held_out.kind} | _describe_sides(held_out, _VALIDATION_SIDES)
        return sides | {"excluded": [asdict(each) for each in self.excluded], "notes": self.notes}


def first_seconds(recordings: list[Recording], seconds: float) -> list[Recording]:
    return [recording.crop(0, round(seconds * recording.fs)) for recording in recordings]


def end_of_beat(recording: Recording, number: int) -> int:
    """The sample after the `number`th clean beat, counted from 1."""
    return int(np.ceil(recording.extents[recording.kept][number - 1, 1]))


def _describe_sides(owner: Split | Validation, sides: tuple[str, ...]) -> dict[str, Any]:
    return {side: [_describe(recording) for recording in getattr(owner, side)] for side in sides}


def _describe(recording: Recording) -> dict[str, Any]:
    return {
        "record": recording.source,
        "person": recording.person,
        "session": recording.session,
        "start": recording.offset,
        "stop": recording.offset + recording.n_samples,
        "n_beats": recording.n_beats,
    }
