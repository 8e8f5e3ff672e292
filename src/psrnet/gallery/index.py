"""Stored templates in memory, grouped by person and ready to be scored."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from psrnet.ecg.recording import Recording
from psrnet.gallery.store import StoredTemplate
from psrnet.matchers.base import EmbeddingMatcher, Matcher


class Index:
    """Person `p` is `names[p]`, and has `counts[p]` of the `rows` from `starts[p]` on."""

    def __init__(self, matcher: Matcher, rows: Sequence[StoredTemplate]) -> None:
        self.matcher, self.rows = matcher, rows
        firsts = [i for i, row in enumerate(rows) if i == 0 or row.name != rows[i - 1].name]
        self.names = [rows[i].name for i in firsts]
        self.starts = np.array(firsts, np.int64)
        self.counts = np.diff(self.starts, append=len(rows))
        self.templates: Tensor | list[Tensor]
        if rows and isinstance(matcher, EmbeddingMatcher):
            stacked = unpack(rows[0].layout, b"".join(row.content for row in rows), len(rows))
            # Column by column in memory, a product with a probe is three times faster.
            self.templates = stacked.movedim(0, -1).contiguous().movedim(-1, 0)
        else:
            self.templates = [unpack(row.layout, row.content) for row in rows]

    @torch.no_grad()
    def scores(self, probes: Sequence[Recording]) -> np.ndarray:
        """Shape (probes, people): the best score over a person's templates."""
        if not self.rows:
            return np.empty((len(probes), 0))
        if isinstance(self.matcher, EmbeddingMatcher) and isinstance(self.templates, Tensor):
            vectors = torch.stack([self.matcher.template([probe]) for probe in probes])
            scores = self.matcher.similarity(vectors, self.templates).numpy()
        else:
            scores = self.matcher.compare(probes, list(self.templates))
        scores = np.where(np.isnan(scores), -np.inf, scores)
        return np.maximum.reduceat(scores, self.starts, axis=1)

    @torch.no_grad()
    def likenesses(self, person: int) -> np.ndarray:
        """For each of a person's templates after the first, its best score with an earlier one."""
        start, count = int(self.starts[person]), int(self.counts[person])
        if count == 1 or not (
            isinstance(self.matcher, EmbeddingMatcher) and isinstance(self.templates, Tensor)
        ):
            return np.full(count - 1, -np.inf)
        own = self.templates[start : start + count]
        scores = self.matcher.similarity(own, own).numpy()
        return np.where(np.tri(count, k=-1, dtype=bool), scores, -np.inf).max(axis=1)[1:]


def pack(template: Tensor) -> tuple[str, bytes]:
    """A template's layout, such as `float32 128`, and its bytes."""
    layout = " ".join([str(template.dtype).removeprefix("torch."), *map(str, template.shape)])
    return layout, template.detach().contiguous().reshape(-1).view(torch.uint8).numpy().tobytes()


def unpack(layout: str, content: bytes, *stacked: int) -> Tensor:
    kind, *shape = layout.split()
    flat = torch.from_numpy(np.frombuffer(content, np.uint8).copy()).view(getattr(torch, kind))
    return flat.reshape([*stacked, *map(int, shape)])
