"""A loss is any module of (logits, labels), such as torch's own, or an `EmbeddingLoss`."""

from abc import ABC, abstractmethod

from torch import Tensor, nn
from torch.nn import functional


class EmbeddingLoss(nn.Module, ABC):
    """Learns a distance instead of classes, so that everyone is scored by the cosine with their template."""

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


def loss_with_centres(loss: nn.Module, features: Tensor, labels: Tensor, centres: Tensor) -> Tensor:
    """Either kind of loss, from a network's vectors and a learned row for each class."""
    if isinstance(loss, EmbeddingLoss):
        embeddings = functional.normalize(features.to(centres.dtype), dim=1)
        return loss(embeddings, labels, functional.normalize(centres, dim=1))
    return loss(features @ centres.T, labels)
