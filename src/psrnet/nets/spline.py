"""Perceptrons for the control points of a spline: one for everybody, or one for each pair of people."""

import torch
from torch import Tensor, nn


def hidden_layers(n_features: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(n_features, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh())


class PairNetworks(nn.Module):
    """A separate two-class perceptron for every pair of classes, all evaluated by two batched products.

    Network p tells class `pairs[0, p]` (a positive logit) from class `pairs[1, p]`.
    """

    pairs: Tensor

    def __init__(self, n_classes: int, n_features: int, width: int) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.register_buffer("pairs", torch.triu_indices(n_classes, n_classes, 1), persistent=False)
        count = self.pairs.shape[1]
        # Small weights: a network sees few cycles, and what it never unlearns is noise in its verdict.
        self.hidden_weight = nn.Parameter(0.1 * torch.randn(count, width, n_features) / n_features**0.5)
        self.hidden_bias = nn.Parameter(torch.zeros(count, width, 1))
        self.output_weight = nn.Parameter(0.1 * torch.randn(count, 1, width) / width**0.5)
        self.output_bias = nn.Parameter(torch.zeros(count, 1, 1))

    def forward(self, features: Tensor) -> Tensor:
        """Each network's own examples, (pairs, examples, features), to logits (pairs, examples)."""
        hidden = torch.baddbmm(self.hidden_bias, self.hidden_weight, features.mT).tanh()
        return torch.baddbmm(self.output_bias, self.output_weight, hidden)[:, 0]

    def margins(self, features: Tensor) -> Tensor:
        """(examples, features) to (examples, classes, classes): the logit for i against j at [:, i, j]."""
        upper = features.new_zeros(len(features), self.n_classes, self.n_classes)
        upper[:, self.pairs[0], self.pairs[1]] = self(features.expand(self.pairs.shape[1], -1, -1)).T
        return upper - upper.mT
