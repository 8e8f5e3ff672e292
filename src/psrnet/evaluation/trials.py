"""A score matrix with its right answers, and the curves that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

STRANGER = -1


@dataclass(frozen=True, eq=False)
class Trials:
    """`matrix[p, e]` compares a probe of `owners[p]` with `people[e]`. A failure to acquire is -inf."""

    matrix: np.ndarray
    people: Sequence[str]
    owners: Sequence[str]

    @cached_property
    def truth(self) -> np.ndarray:
        return columns_of(self.people, self.owners)

    @property
    def genuine(self) -> np.ndarray:
        """True where a probe meets its own person."""
        return self.truth[:, None] == np.arange(len(self.people))

    @cached_property
    def own(self) -> np.ndarray:
        """Each probe's score with its own person. A stranger's is -inf."""
        return np.where(self.truth == STRANGER, -np.inf, self.matrix[np.arange(len(self.truth)), self.truth])

    @cached_property
    def best(self) -> np.ndarray:
        return self.matrix.max(axis=1)

    @property
    def named(self) -> np.ndarray:
        """Each probe's best column, or STRANGER if it could not be compared."""
        return np.where(np.isfinite(self.best), self.matrix.argmax(axis=1), STRANGER)

    @property
    def better(self) -> np.ndarray:
        """For each probe, how many people score above its own."""
        return np.array([np.count_nonzero(row > own) for row, own in zip(self.matrix, self.own, strict=True)])

    @property
    def tied(self) -> np.ndarray:
        """How many score as its own person does, with that person. 0 if the two were not compared."""
        equal = [np.count_nonzero(row == own) for row, own in zip(self.matrix, self.own, strict=True)]
        return np.where(np.isfinite(self.own), equal, 0)

    def of_enrolled(self) -> "Trials":
        rows = np.flatnonzero(self.truth != STRANGER)
        return Trials(self.matrix[rows], self.people, [self.owners[row] for row in rows.tolist()])

    def hits(self, rank: int = 1) -> np.ndarray:
        return hits_within(rank, self.better, self.tied)

    def cmc(self, ranks: int) -> np.ndarray:
        enrolled = self.of_enrolled()
        return np.array([enrolled.hits(rank).mean() for rank in range(1, ranks + 1)])

    def det(self) -> tuple[np.ndarray, np.ndarray]:
        """False accept and false reject rates, from accepting everything to accepting nothing."""
        genuine, impostor = self.matrix[self.genuine], self.matrix[~self.genuine]
        thresholds = np.r_[np.unique(self.matrix), np.inf]
        accepted = count_at_least(genuine, thresholds) / len(genuine)
        return count_at_least(impostor, thresholds) / len(impostor), 1 - accepted


def columns_of(people: Sequence[str], owners: Sequence[str]) -> np.ndarray:
    """Each probe's column, or STRANGER."""
    columns = {person: column for column, person in enumerate(people)}
    return np.array([columns.get(owner, STRANGER) for owner in owners], int)


def hits_within(rank: int, better: np.ndarray, tied: np.ndarray) -> np.ndarray:
    """For each probe, 1 if its person is among the first `rank`. A tie earns its expected share."""
    return np.where(tied > 0, np.clip((rank - better) / np.maximum(tied, 1), 0, 1), 0.0)


def count_at_least(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    return len(scores) - np.searchsorted(np.sort(scores), thresholds, side="left")


def equal_error_rate(false_accepts: np.ndarray, false_rejects: np.ndarray) -> float:
    """Where the two rates cross, on a straight line between the two nearest thresholds."""
    excess = false_accepts - false_rejects
    after = int(np.argmax(excess <= 0))
    share = excess[after - 1] / (excess[after - 1] - excess[after])
    return float(false_accepts[after - 1] + share * (false_accepts[after] - false_accepts[after - 1]))
