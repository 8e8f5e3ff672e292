"""`Scores.one_vs_one` was released as `duels` first. Both are fields, and are kept equal."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class WithDuels:
    duels: np.ndarray | None = field(default=None, repr=False)
    #: `dataclasses.replace` hands on both names. This tells which of them was replaced.
    _pairs: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self: Any) -> None:
        pairs = self.one_vs_one if self.duels is self._pairs else self.duels
        vars(self).update(one_vs_one=pairs, duels=pairs, _pairs=pairs)
