"""Many recordings, and whose they are."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError


def prepared(recordings: Iterable[Recording]) -> list[Recording]:
    listed = list(recordings) if isinstance(recordings, Iterable) else [None]
    if not all(isinstance(each, Recording) for each in listed):
        raise PsrnetError(
            "this takes a list of Recordings; make each with psrnet.prepare(record, person=...)"
        )
    return listed


def by_person(recordings: Iterable[Recording]) -> dict[str, list[Recording]]:
    """Recordings grouped under their people, in sorted order."""
    groups = defaultdict(list)
    for recording in recordings:
        groups[recording.person].append(recording)
    return dict(sorted(groups.items()))


def beat_labels(recordings: Sequence[Recording], classes: Sequence[str]) -> np.ndarray:
    """The index in `classes` of every kept beat."""
    index = {person: label for label, person in enumerate(classes)}
    return np.repeat([index[each.person] for each in recordings], [each.n_beats for each in recordings])
