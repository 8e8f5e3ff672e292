"""`model=psr_small`, `psr_alexnet` and `psr_resnet`: a CNN names the owner of each beat's portrait."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.ecg.recording import Recording
from psrnet.evaluation.scores import Scores
from psrnet.matchers.psr import PsrMatcher
from psrnet.models.base import Model, by_person
from psrnet.phase.raster import unpack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CENTRE_RECORDINGS, _CENTRE_BEATS = 32, 256


class PsrCnn(Model):
    """People it learned from are scored by the classifier; anyone else through the last hidden layer."""

    matcher: PsrMatcher
    epochs = 20

    def __init__(self, learning_rate: float = 1e-3, batch_size: int = 64, **settings: Any) -> None:
        super().__init__(PsrMatcher(**settings))
        self.learning_rate, self.batch_size = learning_rate, batch_size

    def build(self) -> None:
        self.head = nn.Linear(self.matcher.net.width, len(self.classes), device=self.matcher.device)

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        return self.matcher.packed_portraits(background), self.labels(background)

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        packed, labels = batch
        return functional.cross_entropy(self.head(self.matcher(packed)), labels)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate, fused=True)

    def after_training(self, background: Sequence[Recording]) -> None:
        sample = background[:: -(-len(background) // _CENTRE_RECORDINGS)]
        packed = self.matcher.packed_portraits(sample)
        packed = packed[:: -(-len(packed) // _CENTRE_BEATS)]
        self.matcher.centre = torch.cat(list(self.matcher.hidden_batches(packed))).mean(dim=0)

    def make_templates(self, groups: dict[str, list[Recording]]) -> list[Tensor]:
        if set(groups) <= set(self.classes):
            return [torch.tensor(self.classes.index(person)) for person in groups]
        return super().make_templates(groups)

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        templates = torch.stack(list(self.templates.values())).to(self.matcher.device)
        rows, votes = [], []
        for probe in probes:
            if templates.is_floating_point():
                embedded = self.matcher.embed(probe)
                beats, row = embedded @ templates.T, templates @ functional.normalize(embedded.mean(0), dim=0)
            else:
                beats = self.head(self.matcher.hidden([probe]))[:, templates].log_softmax(dim=1)
                row = beats.mean(dim=0)
            rows.append(row.cpu().numpy())
            votes.append(beats.argmax(dim=1).cpu().numpy())
        return Scores(np.stack(rows), votes)

    def beat_voter(self, probes: Sequence[Recording]) -> Callable[[], np.ndarray]:
        packed = self.matcher.packed_portraits(probes)

        def vote() -> np.ndarray:
            votes = [self.head(hidden).argmax(dim=1) for hidden in self.matcher.hidden_batches(packed)]
            return torch.cat(votes).cpu().numpy()

        return vote

    def draw(self, figure: "Figure", references: Sequence[Recording]) -> None:
        groups = list(by_person(filter(self.matcher.usable, references)).values())[:4]
        figure.suptitle("Mean portraits of the first people")
        for axes, recordings in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
            images = unpack(self.matcher.packed_portraits(recordings[:1]), self.matcher.grid)
            axes.imshow(images.float().mean(dim=0).cpu().numpy(), cmap="Greys", origin="lower")
            axes.set(xticks=[], yticks=[], xlabel="x(t)", ylabel="x(t + τ)")
