"""A loss is any callable of (logits, labels), such as torch's own, or an `EmbeddingLoss`."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn
from torch.nn import functional

from psrnet.nets.precision import full_precision

_NEVER = -1e4  # A logit that does not count. Minus infinity would make gradients NaN.


class EmbeddingLoss(nn.Module, ABC):
    """Learns a distance instead of classes, so that everyone is scored by the cosine with their template."""

    #: False for a loss that compares the beats of a batch with each other. Its `centres` have no rows.
    uses_centres = True

    @abstractmethod
    def forward(self, embeddings: Tensor, labels: Tensor, centres: Tensor) -> Tensor:
        """Both have rows of unit length: `embeddings` one a beat, and the learned `centres` one a class."""


class MarginLoss(EmbeddingLoss):
    """The additive-margin cosine loss of Wang et al. (2018): a beat must be `margin` nearer its centre."""

    def __init__(self, scale: float = 24.0, margin: float = 0.2) -> None:
        super().__init__()
        self.scale, self.margin = scale, margin

    def forward(self, embeddings: Tensor, labels: Tensor, centres: Tensor) -> Tensor:
        margins = embeddings.new_zeros(len(labels), len(centres))
        margins.scatter_(1, labels[:, None], -self.scale * self.margin)
        return functional.cross_entropy((self.scale * embeddings) @ centres.T + margins, labels)


class ContrastiveLoss(EmbeddingLoss):
    """InfoNCE with a margin: each other beat of a person must be nearer than the batch's other people."""

    uses_centres = False

    def __init__(self, scale: float = 24.0, margin: float = 0.35) -> None:
        super().__init__()
        self.scale, self.margin = scale, margin

    def forward(self, embeddings: Tensor, labels: Tensor, centres: Tensor | None = None) -> Tensor:
        with full_precision(embeddings.device):
            logits, same = self.scale * embeddings @ embeddings.T, labels[:, None] == labels
        others = logits.masked_fill(same, _NEVER).logsumexp(dim=1, keepdim=True)
        pairs = same & ~torch.eye(len(labels), dtype=torch.bool, device=labels.device)
        losses = functional.softplus(others - logits + self.scale * self.margin)
        return (losses * pairs).sum() / pairs.sum().clamp(min=1)
