"""The score that a match needs: the model's threshold, raised where the enrolled people are more alike."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from psrnet.calibration.tail import LEAST_PEOPLE, MOST_PEOPLE, Calibration
from psrnet.gallery.index import Index
from psrnet.gallery.model import GalleryModel
from psrnet.matchers.base import EmbeddingMatcher

VERIFY_FAR, IDENTIFY_FAR = 0.01, 0.05
# Bounds the harm when the enrolled are alike only because some of them are filed under several names.
_MOST_TIGHTENING = 20


class Thresholds:
    """One device and one kind of people score each other higher than the model's mixed calibration did."""

    def __init__(self, model: GalleryModel, everybody: Index | None = None) -> None:
        self._model, self._everybody = model, everybody
        self._enrolled = None if everybody is None else _calibrate_on_enrolled(everybody)

    def to_verify(self, far: float, person: Index) -> float:
        # Against the enrolled one try is enough: scores with one person's templates move together.
        return self._reached_by(far, self._tries(far, person, person.likenesses(0)), enrolled_tries=1)

    def to_identify(self, far: float) -> float:
        assert self._everybody is not None
        tries = self._tries(far, self._everybody, self._likenesses)
        # Against the enrolled one try a person is enough, as in `to_verify`.
        enrolled_tries = tries if self._model.is_of_first_release else len(self._everybody.names)
        return self._reached_by(far, tries, enrolled_tries)

    def to_audit(self, far: float, tries: int = 1) -> float:
        """An audit meets no outsider and grants nothing, so here the enrolled may lower a threshold."""
        own = self._model.threshold(far, tries)
        return own if self._enrolled is None else min(own, self._enrolled.threshold(far, tries))

    @cached_property
    def _likenesses(self) -> np.ndarray:
        """Of a sample of the people who have several templates."""
        assert self._everybody is not None
        several = np.flatnonzero(self._everybody.counts > 1)
        sample = several[:: 1 + len(several) // MOST_PEOPLE]
        return np.concatenate([np.empty(0), *map(self._everybody.likenesses, sample)])

    def _tries(self, far: float, index: Index, likenesses: np.ndarray) -> float:
        """One for each person, and up to one more for each further template."""
        n_people, n_templates = max(len(index.names), 1), len(index.rows)
        if n_templates <= n_people:
            return n_people
        strictest = self._model.threshold(far, n_templates * self._model.polarities_uncounted)
        share = float(self._model.added_tries(likenesses, strictest).mean())
        return n_people + (n_templates - n_people) * share

    def _reached_by(self, far: float, tries: float, enrolled_tries: float) -> float:
        """At most the share `far` of strangers reach this with any of the templates, either way up."""
        tries *= self._model.polarities_uncounted
        least = self._model.threshold(far, tries)
        if self._enrolled is None or not self._enrolled.rates:
            return least
        most = self._model.threshold(far, tries * _MOST_TIGHTENING)
        return min(max(least, self._enrolled.threshold(far, enrolled_tries)), most)


@torch.no_grad()
def _calibrate_on_enrolled(index: Index) -> Calibration | None:
    if not (isinstance(index.matcher, EmbeddingMatcher) and isinstance(index.templates, Tensor)):
        return None
    spread = np.linspace(0, len(index.starts) - 1, min(len(index.starts), MOST_PEOPLE)).astype(int)
    # The same recording under two names is no pair of impostors.
    firsts = list({index.rows[row].fingerprint: row for row in index.starts[spread].tolist()}.values())
    if len(firsts) < LEAST_PEOPLE:
        return None
    vectors = index.templates[firsts]
    return Calibration.from_scores(index.matcher.similarity(vectors, vectors).numpy(), "enrolled")
