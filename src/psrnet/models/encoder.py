"""`model=encoder`: metric learning with an additive-margin cosine loss."""

import copy
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.beats.augmentation.another_day import AnotherDay
from psrnet.beats.augmentation.virtual_people import TrainingPeople
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.matchers.networks import Branch
from psrnet.models.amplitude import amplitude_gaps, amplitude_of
from psrnet.models.base import Model, by_person
from psrnet.models.beat_model import BeatModel
from psrnet.models.pictures import draw_embeddings
from psrnet.settings.checks import require_number
from psrnet.settings.parts import make_part, spec_of
from psrnet.shipped.pretrained import Pretrained, fingerprints
from psrnet.training.datamodule import Examples
from psrnet.training.losses import MarginLoss, loss_with_centres

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)
_EXAMPLES_A_PERSON = 8
# Batch normalisation needs some hundred steps to settle, however few the people are.
_LEAST_EXAMPLES = 2048
_MOST_CLASSES_A_PERSON = 10
_OPTIMIZER = {"_target_": "torch.optim.AdamW", "weight_decay": 0.05}
_SCHEDULER = {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "pct_start": 0.15}
# In a smaller cohort, a member's own template would make up much of what they have in common with it.
_LEAST_COHORT = 50
_SOFTNESS = 0.05


class Encoder(BeatModel):
    """The first `pretrained` networks are the shipped model's and stay as they are; the others are trained.

    Virtual people bring the classes up to `least_classes`. `augmentation` scales the day-to-day changes.
    `whitening` and `cohort_weight` adapt the matcher to the people it learned from. `rival_weight` normalises
    a score against the probe's scores with the other references. `amplitude_weight` compares QRS heights, if
    the database or `same_device` says that gain and units agree.
    """

    matcher: EncoderMatcher
    #: Fingerprints of the recordings behind the shipped networks, where it holds any of those.
    learned_from: Tensor
    settings_of_parts = {"loss": ("scale", "margin"), "augment": ("augmentation",), "network": ("width",)}
    settings_if_absent = EncoderMatcher.settings_if_absent | {"amplitude_weight": 0.0}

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
        batch_size: int = 256,
        amplitude_weight: float = 0.1,
        same_device: bool = False,
        **settings: Any,
    ) -> None:
        settings["n_kept"] = pretrained
        super().__init__(EncoderMatcher(**settings), learning_rate, batch_size)
        if not 0 <= pretrained < len(self.matcher.views):
            most = len(self.matcher.views) - 1
            raise PsrnetError(f"model.pretrained must be 0 to {most}, to leave one of model.views to train")
        if min(whitening, cohort_weight) < 0:
            raise PsrnetError("model.whitening and model.cohort_weight cannot be negative; 0 turns them off")
        if not 0 <= rival_weight <= 1:
            raise PsrnetError(f"model.rival_weight must be from 0 to 1, not {rival_weight}")
        require_number("amplitude_weight", amplitude_weight, 0, 1)
        self.amplitude_weight, self.same_device = amplitude_weight, same_device
        # A preset that does not name it must save it too, or its file would pass for an older one.
        self.settings["amplitude_weight"] = amplitude_weight
        self.whitening, self.cohort_weight, self.rival_weight = whitening, cohort_weight, rival_weight
        self.pretrained, self.least_classes = pretrained, least_classes
        self.parts |= {"optimizer": _OPTIMIZER, "scheduler": _SCHEDULER}
        self.parts["loss"] = spec_of(MarginLoss, scale=scale, margin=margin)
        self.parts["augment"] = spec_of(AnotherDay, strength=augmentation)
        self.register_buffer("learned_from", torch.empty(0, dtype=torch.int64))
        self._n_fixed = 0

    def fit(
        self, background: Sequence[Recording], references: Sequence[Recording] | None = None, **options: Any
    ) -> Self:
        self._n_fixed = self.pretrained
        held_out = options["validation"].probes if options.get("validation") else ()
        if self.pretrained and Pretrained().learned_from_any([*background, *(references or ()), *held_out]):
            _log.warning("the shipped networks learned from these people, so all networks start from nothing")
            self._n_fixed = 0
        return super().fit(background, references, **options)

    @property
    def trained_branches(self) -> Sequence[Branch]:
        return self.matcher.branches[self._n_fixed :]

    def before_training(self, background: Sequence[Recording]) -> None:
        # Anew, so that fit's seed decides the first weights and a second fit keeps nothing of the first.
        band, self.matcher = self.matcher.band, EncoderMatcher(**self.matcher.settings).eval()
        self.matcher.band, self.learned_from = band, torch.empty(0, dtype=torch.int64)
        self._inherited = Pretrained().fingerprints if self._n_fixed else self.learned_from
        if self._n_fixed:
            Pretrained().copy_into(self.matcher, self._n_fixed)
            self.matcher.networks[: self._n_fixed].requires_grad_(False)
        self._fixed_state = copy.deepcopy(self.matcher.networks[: self._n_fixed].state_dict())
        beats = [[self.matcher.beats(each) for each in group] for group in by_person(background).values()]
        n_classes = min(max(self.least_classes, len(beats)), _MOST_CLASSES_A_PERSON * len(beats))
        self.training_people = TrainingPeople(beats, n_classes - len(beats))
        widest = max(branch.width for branch in self.trained_branches)
        self.centres = nn.Parameter(0.05 * torch.randn(len(self.trained_branches), n_classes, widest))
        self.loss = make_part("loss", self.parts["loss"] or {})

    def start_from(self, earlier: Model, background: Sequence[Recording]) -> None:
        """A saved encoder has no centres, so each starts at its class's mean vector."""
        super().start_from(earlier, background)
        if (theirs := earlier.matcher.fiducial) != self.matcher.fiducial:
            raise PsrnetError(
                f"init_from aligns beats otherwise; give model.fiducial={theirs} model.pretrained=0"
            )
        self._inherited = torch.cat([self._inherited, earlier.learned_from]).unique()  # type: ignore[list-item]
        self._fixed_state = copy.deepcopy(self.matcher.networks[: self._n_fixed].state_dict())
        for branch, centres in zip(self.trained_branches, self.centres, strict=True):
            labels = torch.arange(len(centres)).split(branch.beats_at_once)
            means = torch.cat(
                [branch.features(branch.look(self.training_people(each).values)) for each in labels]
            )
            centres[:, : branch.width] = functional.normalize(means, dim=1) * centres.norm(dim=1).mean()

    def examples(self, background: Sequence[Recording]) -> Examples:
        """Each step draws new beats, and everyone is seen equally often."""
        repeats = max(_EXAMPLES_A_PERSON, _LEAST_EXAMPLES // len(self.training_people))
        labels = torch.arange(len(self.training_people)).repeat(repeats)
        return self.fresh_examples(self.training_people, labels, labels)

    def objective(self, features: Tensor, labels: Tensor, branch: int = 0) -> Tensor:
        return loss_with_centres(self.loss, features, labels, self.centres[branch, :, : features.shape[1]])

    def before_validation(self) -> None:
        # Weight averaging resets all batch statistics, and these networks never renew theirs.
        self.matcher.networks[: self._n_fixed].load_state_dict(self._fixed_state)

    def after_training(self, background: Sequence[Recording]) -> None:
        self.before_validation()
        self.learned_from = self._inherited
        del self.training_people, self.centres, self.loss, self._fixed_state
        if (self.whitening or self.cohort_weight) and len(self.classes) >= _LEAST_COHORT:
            cohort = torch.stack(super().make_templates(by_person(background)))
            self.matcher.adapt(cohort, self.whitening, self.cohort_weight)

    def has_learned(self, recording: Recording) -> bool:
        inherited = bool(torch.isin(fingerprints([recording]), self.learned_from.cpu()).any())
        return inherited or super().has_learned(recording)

    def make_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor]:
        """Where amplitude counts, it follows each person's vector."""
        templates = super().make_templates(groups)
        known = self.same_device or any(each.device for group in groups.values() for each in group)
        if not (self.amplitude_weight and known):
            return templates
        amplitudes = (amplitude_of(group, self.same_device) for group in groups.values())
        return [torch.cat(parts) for parts in zip(templates, amplitudes, strict=True)]

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        found = super().score_usable(probes)
        scores = found.matrix.astype(np.float64)
        enrolled = torch.stack(list(self.templates.values()))[:, self.matcher.template_size :]
        if enrolled.numel():
            amplitudes = torch.stack([amplitude_of([probe], self.same_device) for probe in probes])
            scores -= self.amplitude_weight * amplitude_gaps(amplitudes, enrolled).numpy()
        if len(self.templates) >= _LEAST_COHORT:
            scores -= self.rival_weight * best_other_scores(scores)
        return Scores(scores, found.beat_votes, beat_scores=found.beat_scores)

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        firsts = [group[0] for group in by_person(filter(self.matcher.usable, references)).values()]
        draw_embeddings(figure, self.matcher, firsts)


def best_other_scores(scores: np.ndarray) -> np.ndarray:
    """For each entry, a soft maximum of the others in its row."""
    best = scores.max(axis=1, keepdims=True)
    weights = np.exp((scores - best) / _SOFTNESS)
    others = (weights.sum(axis=1, keepdims=True) - weights).clip(min=np.finfo(np.float64).eps)
    return best + _SOFTNESS * np.log(others)
