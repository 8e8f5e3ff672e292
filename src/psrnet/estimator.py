"""Any model as a scikit-learn classifier."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from psrnet.ecg.prepare import prepare
from psrnet.ecg.recording import Recording
from psrnet.experiment.configuring.composer import Composer
from psrnet.experiment.configuring.model_parts import make_model
from psrnet.io.record import Record
from psrnet.models.base import Model
from psrnet.training.trainer import plain_trainer

_REFUSED = -1e30  # scikit-learn's metrics take no infinity.


class EcgClassifier(ClassifierMixin, BaseEstimator):
    """A row of X is one recording: samples at `fs` Hz, or a `Record` or `Recording`. y names its person.

    `model` is a `Model`, or a name in `configs/model` that `overrides` change as on the command line.
    """

    def __init__(
        self,
        model: str | Model = "cosine",
        fs: float | None = None,
        overrides: Sequence[str] = (),
        max_epochs: int | None = None,
        seed: int = 0,
    ) -> None:
        self.model, self.fs, self.overrides = model, fs, overrides
        self.max_epochs, self.seed = max_epochs, seed

    def fit(self, X: Any, y: Any) -> Self:
        check_consistent_length(X, y)
        self.classes_, labels = np.unique(column_or_1d(y), return_inverse=True)
        torch.manual_seed(self.seed)
        if isinstance(self.model, str):
            words = self.overrides.split() if isinstance(self.overrides, str) else self.overrides
            config = Composer([f"model={self.model}", *words]).single().config
            model, trainer = make_model(config), config["trainer"]
        elif self.overrides:
            raise ValueError("overrides change a model that is given by name, not an object")
        else:
            model, trainer = deepcopy(self.model), {}
        arguments = {key: value for key, value in trainer.items() if key != "compile"}
        arguments["max_epochs"] = self.max_epochs or trainer.get("max_epochs") or model.epochs
        # Equally long names sort as the classes do.
        named = (replace(each, person=f"{n:09d}") for each, n in zip(self._prepared(X), labels, strict=True))
        self.model_ = model.fit(named, trainer=plain_trainer(**arguments), seed=self.seed)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """A column for each class. With two classes, the second's score less the first's."""
        scores = self._scores(X)
        return np.diff(scores)[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        """A recording without a usable beat gets a label that is no class, so that it counts as a miss."""
        scores, classes = self._scores(X), self.classes_
        nobody = min(int(classes[0]), 0) - 1 if not isinstance(classes[0], str) else ""
        named = classes[scores.argmax(axis=1)]
        refused = scores.max(axis=1) == _REFUSED
        return np.where(refused, np.array(nobody), named) if refused.any() else named

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.model_.score(self._prepared(X)).matrix.clip(min=_REFUSED)

    def _prepared(self, X: Any) -> Iterable[Recording]:
        for row in X.to_numpy() if hasattr(X, "to_numpy") else X:
            yield (
                row
                if isinstance(row, Recording)
                else prepare(row, fs=None if isinstance(row, Record) else self.fs)
            )
