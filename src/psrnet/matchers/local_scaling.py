"""Score normalisation by how crowded a probe's neighbourhood is, so that one threshold fits every lead."""

from typing import Any

import torch
from torch import Tensor, nn

_NEIGHBOURS = 8


class LocalScaling(nn.Module):
    """A probe's cosine distances grow where a cohort lies close around it, and shrink where it is sparse.

    No rank changes, and a perfect score stays 1. Without a cohort, scores pass unchanged.
    """

    cohort: Tensor
    #: The usual radius of a neighbourhood, and the widest that is believed.
    radii: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("cohort", torch.empty(0))
        self.register_buffer("radii", torch.empty(0))
        self.register_load_state_dict_pre_hook(_allow_absence)

    def forward(self, probes: Tensor, cosines: Tensor) -> Tensor:
        if not len(self.cohort):
            return cosines
        usual, widest = self.radii.tolist()
        # Far from the whole cohort a probe may be of a kind that the cohort lacks, rather than a rare person.
        radius = self.radius(probes).clamp(max=widest)
        return 1 - (1 - cosines) * usual / radius

    def radius(self, vectors: Tensor) -> Tensor:
        nearest = (vectors @ self.cohort.to(vectors).T).topk(_NEIGHBOURS).values
        return 1 - nearest.mean(dim=1, keepdim=True)


def _allow_absence(module: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Files of format version 1 have no cohort."""
    for name, buffer in module.named_buffers():
        state.setdefault(prefix + name, buffer)
