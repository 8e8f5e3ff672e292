"""Finding recordings under the wrong name, and one person under two names, from templates alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from psrnet.errors import PsrnetError
from psrnet.gallery.index import Index
from psrnet.gallery.results import Audit, Misfiled, SamePerson
from psrnet.gallery.thresholds import Thresholds
from psrnet.matchers.base import EmbeddingMatcher

# Each is a share of impostors: how many would score at least so high.
_FITS_FAR, _FOREIGN_FAR, _NAMED_FAR = 0.01, 0.1, 0.05
_MARGIN = 0.75
_SCORES_AT_ONCE = 4_000_000


class _Standing(NamedTuple):
    """A template's score with its own person (NaN if it is their only one), and its nearest outsider."""

    own: float
    nearest: int
    nearest_score: float


def audit(index: Index, thresholds: Thresholds) -> Audit:
    if not index.rows:
        return Audit(misfiled=(), same_person=())
    named = thresholds.to_audit(_NAMED_FAR, tries=len(index.names))
    standings: list[_Standing] = []
    pairs = []
    for person, scores in _scores_by_person(index):
        later = (np.add.reduceat(scores.mean(axis=0), index.starts) / index.counts)[person + 1 :]
        for offset in np.flatnonzero(later >= named):
            first, second = sorted([index.names[person], index.names[person + 1 + offset]])
            pairs.append(SamePerson(names=(first, second), score=float(later[offset])))
        standings += _standings(scores, int(index.starts[person]))
    foreign, fits = thresholds.to_audit(_FOREIGN_FAR), thresholds.to_audit(_FITS_FAR)
    misfiled = _misfiled(index, standings, foreign, fits, named)
    return Audit(misfiled=misfiled, same_person=tuple(sorted(pairs, key=lambda pair: -pair.score)))


@torch.no_grad()
def _scores_by_person(index: Index) -> Iterator[tuple[int, np.ndarray]]:
    """Each person's templates against all, computed for a few people at a time to bound the memory."""
    matcher, vectors = index.matcher, index.templates
    if not (isinstance(matcher, EmbeddingMatcher) and isinstance(vectors, Tensor)):
        raise PsrnetError(
            "this gallery's model compares a template only with a recording, and a gallery keeps none; "
            "to audit, enrol with the shipped model or another that makes embeddings"
        )
    first, block = 0, np.empty((0, 0))
    for person, (start, count) in enumerate(zip(index.starts.tolist(), index.counts.tolist(), strict=True)):
        if start + count > first + len(block):
            first, size = start, max(count, _SCORES_AT_ONCE // len(vectors))
            block = matcher.similarity(vectors[first : first + size], vectors).numpy()
        yield person, block[start - first : start - first + count]


def _standings(scores: np.ndarray, start: int) -> Iterator[_Standing]:
    own_columns = slice(start, start + len(scores))
    for position, row in enumerate(scores):
        fellows = np.sort(np.delete(row[own_columns], position))
        outsiders = row.copy()
        outsiders[own_columns] = -np.inf
        # The upper median, so that a few intruders neither vouch for each other nor accuse the rest.
        own = float(fellows[len(fellows) // 2]) if len(fellows) else np.nan
        yield _Standing(own, int(outsiders.argmax()), float(outsiders.max()))


def _misfiled(
    index: Index, standings: list[_Standing], foreign: float, fits: float, named: float
) -> tuple[Misfiled, ...]:
    own, nearest, nearest_score = map(np.array, zip(*standings, strict=True))
    person = np.repeat(np.arange(len(index.names)), index.counts)
    claimed = nearest_score >= np.maximum(named, own)
    # The gap between two thresholds is a margin in the model's own units.
    outbid = nearest_score - own > _MARGIN * (fits - foreign)
    suspect = (own < foreign) | (claimed & ((own < fits) | outbid))
    # Of two recordings that disagree under one name, either could be the intruder. One that another
    # person's agreeing recordings claim is; the other is then cleared.
    proven = suspect & claimed & (own[nearest] >= fits)
    has_proven = np.logical_or.reduceat(proven, index.starts)[person]
    suspect &= proven | ~has_proven | (index.counts[person] > 2)
    return tuple(
        Misfiled(
            name=index.rows[i].name,
            source=index.rows[i].source,
            recording=index.rows[i].number,
            resembles=index.rows[nearest[i]].name if claimed[i] else None,
        )
        for i in sorted(np.flatnonzero(suspect).tolist(), key=lambda i: own[i] - nearest_score[i])
    )
