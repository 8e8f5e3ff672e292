"""`model=spline_mlp` and `spline_pairwise`: perceptrons that name a QRS arc by its spline."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.scores import Scores
from psrnet.matchers.spline import SplineFeatures, SplineMatcher
from psrnet.models.base import Model, by_person
from psrnet.models.classifier import CROSS_ENTROPY, Classifier
from psrnet.nets.spline import PairNetworks
from psrnet.phase.clustering import evenly_spaced
from psrnet.phase.spline import cardinal_basis
from psrnet.settings.checks import require_count, require_number
from psrnet.settings.parts import make_part
from psrnet.training.optimization import ADAM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CYCLES_A_PERSON = 256
_MOST_PAIRED_PEOPLE = 500
_AUGMENTED_COPIES = 3
_ROUNDS, _PROBES_AT_ONCE = 32, 32


class _SplineModel(Model):
    matcher: SplineFeatures

    def __init__(self, matcher: SplineFeatures, learning_rate: float, batch_size: int, noise: float) -> None:
        super().__init__(matcher)
        require_number("learning_rate", learning_rate, 1e-6, 1)
        require_count("batch_size", batch_size, 1, 2**20)
        require_number("noise", noise, 0, 10)
        self.learning_rate, self.batch_size, self.noise = learning_rate, batch_size, noise
        self.parts["augment"] = None
        #: The control points of each class's typical cycles, for as long as training needs them.
        self._cycles: Sequence[Tensor] = ()

    def before_training(self, background: Sequence[Recording]) -> None:
        groups = by_person(background).values()
        # Fitting splines at every step would take too long, so a few changed copies are made once.
        spec = self.parts["augment"]
        copies = [None, *([make_part("augment", spec)] * _AUGMENTED_COPIES if spec else [])]
        arcs = [torch.cat([self.matcher.typical_arcs(group, each) for each in copies]) for group in groups]
        arcs = [evenly_spaced(of_one, _MOST_CYCLES_A_PERSON) for of_one in arcs]
        controls = self.matcher.controls(torch.cat(arcs))
        self.matcher.learn_scale(controls)
        self._cycles = controls.split([len(of_one) for of_one in arcs])

    def after_training(self, background: Sequence[Recording]) -> None:
        self._cycles = ()
        super().after_training(background)

    def _jittered(self, features: Tensor) -> Tensor:
        return features + self.noise * torch.randn_like(features)

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        matcher, groups = self.matcher, by_person(filter(self.matcher.usable, references))
        basis = cardinal_basis(matcher.control_points, 100, matcher.tension)
        figure.suptitle(f"The {matcher.cycle} QRS arc (grey), its spline and the control points")
        for place, (person, recordings) in enumerate(islice(groups.items(), 3), 1):
            arc = matcher.summary_arc(recordings[0])
            controls = matcher.controls(arc[None])[0]
            axes: Any = figure.add_subplot(1, min(3, len(groups)), place, projection="3d")
            axes.plot(*arc.T.numpy(), ".-", color="0.6")
            axes.plot(*(basis @ controls).T.numpy(), color="C0")
            axes.plot(*controls.T.numpy(), "o", color="C1")
            x, y, z = matcher.space.axes
            axes.set(title=person, xlabel=x, ylabel=y, zlabel=z, xticks=[], yticks=[], zticks=[])
            axes.xaxis.labelpad = axes.yaxis.labelpad = axes.zaxis.labelpad = -12
            axes.set_box_aspect(None, zoom=0.85)


class SplineMlp(Classifier, _SplineModel):
    """People it learned from are scored by the classifier; anyone else through the last hidden layer."""

    matcher: SplineMatcher
    epochs = 40

    def __init__(
        self, learning_rate: float = 3e-3, batch_size: int = 128, noise: float = 0.1, **settings: Any
    ) -> None:
        super().__init__(SplineMatcher(**settings), learning_rate, batch_size, noise)
        self.parts["loss"] = CROSS_ENTROPY

    def build(self) -> None:
        # Made afresh, so that the seed of `fit` decides every weight.
        for layer in self.matcher.net.modules():
            if reset := getattr(layer, "reset_parameters", None):
                reset()
        self.build_objective(self.matcher.width)

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        labels = torch.repeat_interleave(torch.tensor([len(cycles) for cycles in self._cycles]))
        return self.matcher.standardised(torch.cat(list(self._cycles))), labels

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        features, labels = batch
        return self.objective(self.matcher.net(self._jittered(features)), labels)

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        if not self.scores_by_class:
            return super().score_usable(probes)
        templates = torch.stack(list(self.templates.values()))
        logits = self.head(self.matcher.net(self.matcher.features(probes)))
        return Scores(logits.cpu().double().log_softmax(dim=1)[:, templates].numpy())


class SplinePairwise(_SplineModel):
    """A network for each pair of people. A person's score is their mean log-probability in their pairs."""

    epochs = 15
    enrols_unseen = False

    def __init__(
        self,
        learning_rate: float = 3e-2,
        batch_size: int = 8,
        noise: float = 0.1,
        width: int = 4,
        **settings: Any,
    ) -> None:
        super().__init__(SplineFeatures(**settings), learning_rate, batch_size, noise)
        require_count("width", width, 1, 256)
        self.width = width

    def build(self) -> None:
        if len(self.classes) > _MOST_PAIRED_PEOPLE:
            raise PsrnetError(
                f"spline_pairwise trains a network a pair, so takes at most {_MOST_PAIRED_PEOPLE} people, "
                f"not {len(self.classes):,}; use spline_mlp"
            )
        networks = PairNetworks(len(self.classes), len(self.matcher.mean), self.width)
        self.networks = networks.to(self.matcher.device)
        if self.parts["optimizer"] == ADAM:
            # The mean over pairs shrinks every gradient. With ε shrunk alike, each learns as if alone.
            self.parts["optimizer"] = ADAM | {"eps": 1e-8 / networks.pairs.shape[1]}

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        """A row holds a cycle of every person, so each network meets its two classes equally often."""
        rounds = torch.arange(max(_ROUNDS, *map(len, self._cycles)))
        features = [self.matcher.standardised(cycles[rounds % len(cycles)]) for cycles in self._cycles]
        return [torch.stack(features, dim=1)]

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        by_class = self._jittered(batch[0]).transpose(0, 1).contiguous()
        first, second = self.networks(by_class[self.networks.pairs.T].flatten(1, 2)).chunk(2, dim=1)
        return functional.softplus(torch.cat([-first, second])).mean()

    def make_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor]:
        if self.learned is None and set(groups) <= set(self.classes):
            # A file of format version 1 does not say which recordings made its classes.
            return [torch.tensor(self.classes.index(person)) for person in groups]
        return self.class_templates(groups) or super().make_templates(groups)

    def log_probabilities(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def start_from(self, earlier: Model, background: Sequence[Recording]) -> None:
        if earlier.classes != self.classes:
            raise PsrnetError(
                "spline_pairwise has a network for each pair, so init_from needs the same people"
            )
        super().start_from(earlier, background)

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        enrolled = torch.stack(list(self.templates.values())).to(self.matcher.device)
        scores, decisions = [], []
        for features in self.matcher.features(probes).split(_PROBES_AT_ONCE):
            margins = self.networks.margins(features)[:, enrolled]
            against_self = functional.logsigmoid(margins.new_zeros(()))
            scores.append(
                (functional.logsigmoid(margins).sum(dim=2) - against_self) / (len(self.classes) - 1)
            )
            decisions.append(margins[:, :, enrolled] > 0)
        return Scores(torch.cat(scores).cpu().numpy(), one_vs_one=torch.cat(decisions).cpu().numpy())
