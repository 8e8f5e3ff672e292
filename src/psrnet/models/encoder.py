"""`model=encoder`: metric learning with an additive-margin cosine loss."""

from collections.abc import Sequence
from typing import Any

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn import functional

from psrnet.ecg.recording import Recording
from psrnet.matchers.encoder import EncoderMatcher
from psrnet.models.base import Model, by_person
from psrnet.models.encoder_people import TrainingPeople
from psrnet.nets.encoder_beats import standard_beats

_EXAMPLES_A_PERSON = 4
_WEIGHT_DECAY = 0.05


class Encoder(Model):
    matcher: EncoderMatcher
    epochs = 20
    batch_size = 256

    def __init__(
        self,
        virtual_people: int = 3,
        scale: float = 24.0,
        margin: float = 0.2,
        learning_rate: float = 0.004,
        **settings: Any,
    ) -> None:
        super().__init__(EncoderMatcher(**settings))
        self.virtual_people, self.scale, self.margin, self.learning_rate = (
            virtual_people,
            scale,
            margin,
            learning_rate,
        )

    def build(self) -> None:
        shape = (
            len(self.matcher.networks),
            len(self.classes) * (1 + self.virtual_people),
            self.settings["dimensions"],
        )
        self.centres = nn.Parameter(0.05 * torch.randn(shape))

    def before_training(self, background: Sequence[Recording]) -> None:
        groups = by_person(background).values()
        beats = [[standard_beats(each, self.matcher.rate_exponent) for each in group] for group in groups]
        self.cast = TrainingPeople(beats, self.virtual_people * len(beats))

    def examples(self, background: Sequence[Recording]) -> Sequence[Tensor]:
        return [torch.arange(len(self.cast)).repeat(_EXAMPLES_A_PERSON)]

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        (labels,) = batch
        beats = self.cast.augmentation.another_day(self.cast(labels))
        with torch.autocast("cpu", torch.bfloat16):
            vectors = torch.stack([network(beats) for network in self.matcher.networks])
        cosines = vectors @ functional.normalize(self.centres, dim=2).mT
        logits = self.scale * (cosines - self.margin * functional.one_hot(labels, len(self.cast)))
        return functional.cross_entropy(logits.flatten(0, 1), labels.repeat(len(logits)))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = torch.optim.AdamW(
            self.parameters(), self.learning_rate, weight_decay=_WEIGHT_DECAY, fused=True
        )
        steps = int(self.trainer.estimated_stepping_batches)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, self.learning_rate, total_steps=steps, pct_start=0.15
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
