"""`model=cnn1d`, and the base of the portrait CNNs: one view, one network, and a classifier on top."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from psrnet.ecg.recording import Recording
from psrnet.evaluation.scores import Scores
from psrnet.matchers.single_network import SingleNetworkMatcher
from psrnet.models.base import by_person
from psrnet.models.beat_model import BeatModel
from psrnet.models.classifier import CROSS_ENTROPY, Classifier
from psrnet.models.pictures import draw_mean_inputs
from psrnet.nets.weights import load_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SingleNetwork(Classifier, BeatModel):
    """`weights` is a safetensors file or a Hugging Face name, from which `fit` starts the network."""

    matcher: SingleNetworkMatcher
    matcher_class: type[SingleNetworkMatcher] = SingleNetworkMatcher

    def __init__(
        self, learning_rate: float = 1e-3, batch_size: int = 64, weights: str | None = None, **settings: Any
    ) -> None:
        super().__init__(self.matcher_class(**settings), learning_rate, batch_size)
        self.weights = weights
        self.parts["loss"] = CROSS_ENTROPY

    def build(self) -> None:
        self.build_objective(self.matcher.branches[0].width)

    def before_training(self, background: Sequence[Recording]) -> None:
        if self.weights:
            load_weights(getattr(self.matcher.net, "body", self.matcher.net), str(self.weights))

    def before_validation(self) -> None:
        self.matcher.find_centre(self._background)

    def after_training(self, background: Sequence[Recording]) -> None:
        super().after_training(background)
        self.matcher.find_centre(background)

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        if not self.scores_by_class:
            return super().score_usable(probes)
        enrolled = torch.stack(list(self.templates.values())).to(self.matcher.device)
        beats = [self.head(self.matcher.hidden([probe]))[:, enrolled].log_softmax(dim=1) for probe in probes]
        rows = torch.stack([each.mean(dim=0) for each in beats])
        return Scores(
            rows.cpu().numpy(),
            [each.argmax(dim=1).cpu().numpy() for each in beats],
            beat_scores=[each.cpu().numpy() for each in beats],
        )

    def beat_voter(self, probes: Sequence[Recording]) -> Callable[[], np.ndarray] | None:
        if not self.classifies:
            return None
        branch = self.matcher.branches[0]
        kept = self.matcher.kept_inputs(probes, branch)

        def vote() -> np.ndarray:
            votes = [
                self.head(self.matcher(batch)).argmax(dim=1) for batch in kept.split(branch.beats_at_once)
            ]
            return torch.cat(votes).cpu().numpy()

        return vote

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        firsts = [group[0] for group in by_person(filter(self.matcher.usable, references)).values()]
        draw_mean_inputs(figure, self.matcher, firsts)
