"""The one trainable model of single beats: beats → augmentation → view → network → loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from psrnet.beats.cycles import Cycles
from psrnet.beats.standard import StandardBeats
from psrnet.ecg.recording import Recording
from psrnet.evaluation.scores import Scores
from psrnet.matchers.networks import Branch, NetworksMatcher
from psrnet.models.base import Model
from psrnet.settings.checks import require_count, require_number
from psrnet.settings.parts import make_part
from psrnet.training.datamodule import Examples
from psrnet.training.fresh_examples import FreshExamples

_MOST_BYTES_KEPT = 2 << 30
_NORMS, _SETTLING_STEPS = (nn.BatchNorm1d, nn.BatchNorm2d), 100


class BeatModel(Model):
    """A preset gives it a matcher, its own `parts`, and an `objective`."""

    matcher: NetworksMatcher
    epochs = 20
    votes_by_beat = True

    def __init__(self, matcher: NetworksMatcher, learning_rate: float, batch_size: int) -> None:
        super().__init__(matcher)
        require_number("learning_rate", learning_rate, 0, float("inf"))
        require_count("batch_size", batch_size, 1, 2**20)
        self.learning_rate, self.batch_size = learning_rate, batch_size
        self.parts |= {"augment": None}

    @property
    def trained_branches(self) -> Sequence[Branch]:
        return self.matcher.branches

    def objective(self, features: Tensor, labels: Tensor, branch: int = 0) -> Tensor:
        """The loss of the vectors that one of `trained_branches` gave."""
        raise NotImplementedError

    def examples(self, background: Sequence[Recording]) -> Examples:
        """Each kept beat once an epoch. Without augmentation it is drawn only once, if there is room."""
        labels, branches = self.labels(background), self.trained_branches
        room_needed = len(labels) * sum(branch.bytes_kept for branch in branches)
        if self.parts["augment"] is None and room_needed <= _MOST_BYTES_KEPT:
            return *(self.matcher.kept_inputs(background, branch) for branch in branches), labels
        if self.matcher.reads_cycles:
            return self.fresh_examples(Cycles(background), torch.arange(len(labels)), labels)
        beats = StandardBeats(torch.cat([self.matcher.beats(each) for each in background]))
        return self.fresh_examples(beats, torch.arange(len(labels)), labels)

    def fresh_examples(self, cut: nn.Module, keys: Tensor, labels: Tensor) -> FreshExamples:
        device, spec = self.matcher.device, self.parts["augment"]
        augment = make_part("augment", spec) if spec else None
        if isinstance(augment, nn.Module):
            augment.to(device)
        return FreshExamples(
            cut.to(device), keys.to(device), labels.to(device), augment, self.trained_branches
        )

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # Running statistics begin at 0 and 1, and would keep a short run at chance outside training. So the
        # first batches are averaged evenly.
        step = self.global_step
        layers = self.matcher.modules() if step < _SETTLING_STEPS else ()
        self._momenta = [
            (each, each.momentum) for each in layers if isinstance(each, _NORMS) and each.momentum
        ]
        for layer, momentum in self._momenta:
            layer.momentum = max(momentum, 1 / (step + 1))

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        for layer, momentum in self._momenta:
            layer.momentum = momentum
        super().on_train_batch_end(outputs, batch, batch_idx)

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        *inputs, labels = batch
        # Each network has its own loss, so that those of an ensemble do not make the same mistakes.
        losses = [
            self.objective(branch.features(looked_at), labels, number)
            for number, (branch, looked_at) in enumerate(zip(self.trained_branches, inputs, strict=True))
        ]
        return torch.stack(losses).mean()

    def score_usable(self, probes: Sequence[Recording]) -> Scores:
        templates, rows, beats = torch.stack(list(self.templates.values())), [], []
        for probe in probes:
            vectors = self.matcher.embed(probe)
            rows.append(self.matcher.similarity(self.matcher.pool(vectors)[None], templates)[0].numpy())
            beats.append(self.matcher.beat_scores(vectors, templates).numpy())
        return Scores(np.stack(rows), [each.argmax(axis=1) for each in beats], beat_scores=beats)
