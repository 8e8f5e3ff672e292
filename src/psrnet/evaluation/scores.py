"""What a model says about probes."""

from dataclasses import dataclass, field

import numpy as np

from psrnet.legacy.scores import WithDuels

_NO_VOTES = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Scores(WithDuels):
    """`matrix` is (probes, people), higher meaning more alike, and -inf where nothing could be compared.

    The rest is for methods that have it. `beat_votes` holds, for each probe, the person whom each beat names.
    `accepted` (probes, people) is the method's decision on each claim. `one_vs_one` (probes, people, people)
    is true at [p, i, j] when the classifier between i and j gives probe p to i.
    `beat_scores` holds, for each probe, the scores of its single beats: (beats, people).
    """

    matrix: np.ndarray
    beat_votes: list[np.ndarray] | None = None
    accepted: np.ndarray | None = None
    one_vs_one: np.ndarray | None = None
    beat_scores: list[np.ndarray] | None = field(default=None, kw_only=True)

    def spread(self, rows: np.ndarray, columns: np.ndarray) -> "Scores":
        """Place these scores at the true entries of two masks. Everything else is a miss."""
        places = np.flatnonzero(columns)
        votes = beats = None
        if self.beat_votes is not None:
            found = iter(self.beat_votes)
            votes = [places[next(found)] if row else _NO_VOTES for row in rows]
        if self.beat_scores is not None:
            found, none = iter(self.beat_scores), np.empty((0, len(places)), np.float32)
            beats = [next(found) if row else none for row in rows]
            beats = [_padded(each, -np.inf, np.ones(len(each), bool), columns) for each in beats]
        accepted = None if self.accepted is None else _padded(self.accepted, False, rows, columns)
        pairs = None if self.one_vs_one is None else _padded(self.one_vs_one, False, rows, columns, columns)
        matrix = self.matrix.astype(np.float64)
        matrix[np.isnan(self.matrix)] = -np.inf
        return Scores(_padded(matrix, -np.inf, rows, columns), votes, accepted, pairs, beat_scores=beats)


def _padded(values: np.ndarray, fill: float, *masks: np.ndarray) -> np.ndarray:
    if not values.size:
        return np.full([len(mask) for mask in masks], fill, values.dtype)
    for axis, mask in enumerate(masks):
        if not mask.all():  # Several times as fast as assigning to the masked places.
            values = values.take(mask.cumsum() - 1, axis, mode="clip")
            values.swapaxes(0, axis)[~mask] = fill
    return values
