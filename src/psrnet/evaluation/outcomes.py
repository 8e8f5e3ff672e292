"""What became of each probe: all that a report needs, without a score for every pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from psrnet.evaluation.trials import STRANGER, columns_of, hits_within


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`named`, `better` and `tied` are those of `Trials`. `det` holds false accept and false reject rates.

    `beat_hits` holds each probe's identified beats, out of its `n_beats`, under the name of their metric.
    """

    people: Sequence[str]
    owners: Sequence[str]
    named: np.ndarray
    better: np.ndarray
    tied: np.ndarray
    det: np.ndarray
    eer_interval: np.ndarray
    n_beats: np.ndarray
    beat_hits: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def truth(self) -> np.ndarray:
        return columns_of(self.people, self.owners)

    @property
    def mated(self) -> np.ndarray:
        """True for the probes of enrolled people."""
        return self.truth != STRANGER

    def rank_rate(self, rank: int) -> float:
        return float(hits_within(rank, self.better, self.tied)[self.mated].mean())

    def counts(self, metric: str) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
        """Hits, tries and owner of each enrolled person's probe. None if they are not known for `metric`."""
        mated = self.mated
        owners = [self.owners[row] for row in np.flatnonzero(mated).tolist()]
        if metric == "rank1":
            return hits_within(1, self.better, self.tied)[mated], np.ones(len(owners)), owners
        if metric in self.beat_hits:
            return self.beat_hits[metric][mated], beats_asked(self.n_beats[mated]), owners
        return None


def beats_asked(n_beats: np.ndarray) -> np.ndarray:
    """A probe with no beat costs a typical probe's beats."""
    return np.where(n_beats > 0, n_beats, np.median(n_beats[n_beats > 0]) if n_beats.any() else 1)
