"""From a network's vectors to a loss, and back to scores for the people it learned."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.ecg.recording import Recording
from psrnet.model_file import ModelFile
from psrnet.models.base import Model
from psrnet.settings.parts import make_part
from psrnet.training.losses import EmbeddingLoss, loss_with_centres

CROSS_ENTROPY = {"_target_": "torch.nn.CrossEntropyLoss"}


class Classifier(Model):
    """A linear `head` scores the people it learned; anyone else is scored through the vectors.

    Under an `EmbeddingLoss` the head only holds the classes' centres, and goes when training ends.
    """

    head: nn.Linear

    def build_objective(self, width: int) -> None:
        self.head = nn.Linear(width, len(self.classes), device=self.matcher.device)
        self.loss = make_part("loss", self.parts["loss"] or CROSS_ENTROPY)
        if isinstance(self.loss, EmbeddingLoss):
            self.head.bias.requires_grad_(False)

    def objective(self, features: Tensor, labels: Tensor, branch: int = 0) -> Tensor:
        if isinstance(self.loss, EmbeddingLoss):
            return loss_with_centres(self.loss, features, labels, self.head.weight)
        return self.loss(self.head(features), labels)

    @property
    def classifies(self) -> bool:
        return hasattr(self, "head") and not isinstance(getattr(self, "loss", None), EmbeddingLoss)

    def start_from(self, earlier: Model, background: Sequence[Recording]) -> None:
        """People of the same name keep their rows of the head."""
        fresh = {key: tensor.clone() for key, tensor in self.head.state_dict().items()}
        super().start_from(earlier, background)
        theirs = {person: row for row, person in enumerate(earlier.classes)}
        shared = [(row, theirs[person]) for row, person in enumerate(self.classes) if person in theirs]
        if shared and isinstance(earlier, Classifier) and earlier.classifies:
            rows, their_rows = torch.tensor(shared).T
            for key, tensor in earlier.head.state_dict().items():
                fresh[key][rows] = tensor.to(fresh[key])[their_rows]
        self.head.load_state_dict(fresh)

    def after_training(self, background: Sequence[Recording]) -> None:
        if not self.classifies:
            del self.head
        del self.loss
        super().after_training(background)

    def restore(self, file: ModelFile) -> None:
        self.build()
        del self.loss
        if "state.head.weight" not in file.tensors:
            del self.head
        file.restore(self, "state.")

    def make_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor]:
        return (self.classifies and self.class_templates(groups)) or super().make_templates(groups)

    def log_probabilities(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.scores_by_class else super().log_probabilities(scores)
