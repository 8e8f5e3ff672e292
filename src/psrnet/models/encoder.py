"""`model=encoder`: metric learning with an additive-margin cosine loss."""

import logging
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn import functional

from psrnet.augmentation.virtual_people import TrainingPeople
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.models.base import Model, by_person
from psrnet.shipped.pretrained import Pretrained

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)
_EXAMPLES_A_PERSON = 8
# Batch normalisation needs some hundred steps to settle, however few the people are.
_LEAST_EXAMPLES = 2048
_MOST_CLASSES_A_PERSON = 10
_WEIGHT_DECAY, _WARM_UP_SHARE = 0.05, 0.15
# In a smaller cohort, a member's own template would make up much of what they have in common with it.
_LEAST_COHORT = 50
_RIVAL_SOFTNESS = 0.05
_PEOPLE_DRAWN = 8


class Encoder(Model):
    """The first `pretrained` networks are the shipped model's and stay as they are; the others are trained.

    Virtual people bring the classes up to `least_classes`. `augmentation` scales the day-to-day changes.
    `whitening` and `cohort_weight` adapt the matcher to the people it learned from. With `rival_weight`, a
    claim counts for less when another enrolled person fits the probe too.
    """

    matcher: EncoderMatcher
    #: Fingerprints of the training recordings. Only the shipped model carries any.
    learned_from: Tensor
    epochs = 20
    batch_size = 256

    def __init__(
        self,
        pretrained: int = 4,
        least_classes: int = 1500,
        augmentation: float = 1.0,
        scale: float = 24.0,
        margin: float = 0.2,
        learning_rate: float = 0.004,
        whitening: float = 0.02,
        cohort_weight: float = 2.0,
        rival_weight: float = 0.5,
        **settings: Any,
    ) -> None:
        super().__init__(EncoderMatcher(**settings))
        if not 0 <= pretrained < len(self.matcher.views):
            most = len(self.matcher.views) - 1
            raise PsrnetError(f"model.pretrained must be 0 to {most}, to leave one of model.views to train")
        if min(whitening, cohort_weight) < 0:
            raise PsrnetError("model.whitening and model.cohort_weight cannot be negative; 0 turns them off")
        if not 0 <= rival_weight <= 1:
            raise PsrnetError(f"model.rival_weight must be from 0 to 1, not {rival_weight}")
        self.whitening, self.cohort_weight, self.rival_weight = whitening, cohort_weight, rival_weight
        self.pretrained, self.least_classes, self.augmentation = pretrained, least_classes, augmentation
        self.scale, self.margin, self.learning_rate = scale, margin, learning_rate
        self.register_buffer("learned_from", torch.empty(0, dtype=torch.int64))
        self._n_fixed = 0

    def fit(
        self, background: Sequence[Recording], references: Sequence[Recording] | None = None, **options: Any
    ) -> Self:
        self._n_fixed = self.pretrained
        if self.pretrained and Pretrained().learned_from_any([*background, *(references or ())]):
            _log.warning("the shipped networks learned from these people, so all networks start from nothing")
            self._n_fixed = 0
        return super().fit(background, references, **options)

    def before_training(self, background: Sequence[Recording]) -> None:
        # Anew, so that fit's seed decides the first weights and a second fit keeps nothing of the first.
        self.matcher = EncoderMatcher(**self.matcher.settings)
        if self._n_fixed:
            Pretrained().copy_into(self.matcher, self._n_fixed)
            self.matcher.networks[: self._n_fixed].requires_grad_(False)
        groups = by_person(background).values()
        beats = [[self.matcher.beats(each) for each in group] for group in groups]
        n_classes = min(max(self.least_classes, len(beats)), _MOST_CLASSES_A_PERSON * len(beats))
        self.pupils = TrainingPeople(beats, n_classes - len(beats), self.augmentation)
        shape = (len(self.matcher.networks) - self._n_fixed, n_classes, self.matcher.dimensions)
        self.centres = nn.Parameter(0.05 * torch.randn(shape))

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        """Labels alone: each step draws new beats, and everyone is seen equally often."""
        repeats = max(_EXAMPLES_A_PERSON, _LEAST_EXAMPLES // len(self.pupils))
        return [torch.arange(len(self.pupils)).repeat(repeats)]

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        (labels,) = batch
        # Half precision cannot tell one millisecond of a beat from the next.
        with torch.autocast(self.device.type, enabled=False):
            beats = self.pupils(labels)
        margins = beats.new_zeros(len(labels), len(self.pupils))
        margins.scatter_(1, labels[:, None], -self.scale * self.margin)
        # Each network has its own centres and its own loss, so that they do not make the same mistakes.
        losses = []
        for network, centres in zip(self.matcher.networks[self._n_fixed :], self.centres, strict=True):
            logits = (self.scale * network(beats)) @ functional.normalize(centres, dim=1).T
            losses.append(functional.cross_entropy(logits + margins, labels))
        return torch.stack(losses).mean()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        learning = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = torch.optim.AdamW(learning, self.learning_rate, weight_decay=_WEIGHT_DECAY)
        steps = int(self.trainer.estimated_stepping_batches)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, self.learning_rate, total_steps=steps, pct_start=_WARM_UP_SHARE
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def after_training(self, background: Sequence[Recording]) -> None:
        del self.pupils, self.centres
        if (self.whitening or self.cohort_weight) and len(self.classes) >= _LEAST_COHORT:
            cohort = torch.stack(self.make_templates(by_person(background)))
            self.matcher.adapt(cohort, self.whitening, self.cohort_weight)

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        scores = super().score_usable(probes).matrix.astype(np.float64)
        if len(self.templates) >= _LEAST_COHORT:
            scores -= self.rival_weight * best_rivals(scores)
        return Scores(scores)

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        groups = islice(by_person(filter(self.matcher.usable, references)).values(), _PEOPLE_DRAWN)
        vectors = [self.matcher.embed(group[0]).cpu() for group in groups]
        if not vectors:
            return
        together = torch.cat(vectors)
        plane = torch.linalg.svd(together - together.mean(dim=0), full_matrices=False).Vh[:2].T
        axes = figure.subplots()
        for person in vectors:
            across, up = (person @ plane).T.numpy()
            axes.scatter(across, up, s=10)
        axes.set(title="Beats of the first people, a colour each", xlabel="component 1", ylabel="component 2")


def best_rivals(scores: np.ndarray) -> np.ndarray:
    """For each entry, a soft maximum of the others in its row."""
    best = scores.max(axis=1, keepdims=True)
    weights = np.exp((scores - best) / _RIVAL_SOFTNESS)
    others = (weights.sum(axis=1, keepdims=True) - weights).clip(min=np.finfo(np.float64).eps)
    return best + _RIVAL_SOFTNESS * np.log(others)
