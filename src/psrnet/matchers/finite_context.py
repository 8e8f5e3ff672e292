"""Extended-alphabet finite-context models and normalised relative compression (Carvalho et al.).

After a context c, a word w of d symbols costs -log₂((n(w,c) + α) / (n(c) + α·Aᵈ)) bits. That is d·log₂A,
plus log₂(1 + n(c) / (α·Aᵈ)), minus log₂(1 + n(w,c) / α). So a model is one table of corrections to plain
coding, and a string that it never saw needs no entry.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from psrnet.matchers.fingerprints import CHUNK, SLOTS, chunks_of, distinct, find, fingerprints, slots

_ONE = np.uint64(1)
_TABLES_AT_ONCE = 24
_RANK_CELLS = 2**16


class Table(NamedTuple):
    """`keys`, even for a context and odd for one with its word, and their `corrections` in bits.

    `screen` lists the slots of all blocks seen; by them most of a foreign text is dismissed unread.
    """

    keys: np.ndarray
    corrections: np.ndarray
    screen: np.ndarray


def smoothing(alphabet: int, depth: int) -> float:
    """The first α of 1, 1/1.1, 1/1.1², … at which a word seen once has a probability of 0.9 a symbol."""
    alpha = 1.0
    while (1 + alpha) / (1 + alpha * alphabet**depth) < 0.9**depth:
        alpha /= 1.1
    return alpha


def equal_frequency_edges(values: np.ndarray, alphabet: int) -> np.ndarray:
    return np.sort(values)[np.arange(1, alphabet) * len(values) // alphabet]


def quantise(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A value's symbol is the number of edges below it."""
    return (values > edges[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)


@dataclass(frozen=True)
class FiniteContext:
    """A text is an array of bytes below `alphabet`, at least `depth` long, that wraps round on itself."""

    alphabet: int
    context: int
    depth: int
    alpha: float

    def learn(self, texts: Sequence[np.ndarray]) -> Table:
        """Count at every position."""
        found, seen = [], np.zeros(SLOTS if self._block_chunks else 0, bool)
        for text in texts:
            chunks = chunks_of(self._wrapped(text)).copy()
            found.append(self._keys(chunks, slice(len(text))))
            if self._block_chunks:
                seen[slots(chunks, slice(len(text) + CHUNK - 1), self._block_chunks)] = True
        keys, places = distinct(np.concatenate(found))
        counts = np.bincount(places)
        # Counts are small numbers, so their logarithms are looked up.
        priors = np.array([self.alpha * self.alphabet**self.depth, self.alpha])
        by_count = np.log2(1 + np.arange(counts.max() + 1)[:, None] / priors) * [1, -1]
        corrections = by_count.take(2 * counts + (keys & _ONE).view(np.int64))
        return Table(keys, corrections, np.flatnonzero(seen))

    def nrc(self, texts: Sequence[np.ndarray], tables: Sequence[Table]) -> np.ndarray:
        """(texts, tables): bits over those of plain coding, read in steps of `depth` with frozen counts."""
        found = [self._keys(chunks_of(self._wrapped(text)), self._steps(text)) for text in texts]
        vocabulary, columns = distinct(np.concatenate(found))
        entries = (np.ones(len(columns)), columns, _offsets(found))
        occurrences, totals = sparse.csr_array(entries, shape=(len(texts), len(vocabulary))), []
        for first in range(0, len(tables), _TABLES_AT_ONCE):
            keys, corrections, _ = zip(*tables[first : first + _TABLES_AT_ONCE], strict=True)
            rows, places = find(np.concatenate(keys), vocabulary)
            by_word = np.zeros((len(vocabulary), len(keys)))
            by_word[places, _owners(keys)[rows]] = np.concatenate(corrections)[rows]
            totals.append(occurrences @ by_word)
        return self._normalised(np.hstack(totals), texts)

    def nrc_under_edges(
        self, signals: Sequence[np.ndarray], edges: Sequence[np.ndarray], tables: Sequence[Table]
    ) -> np.ndarray:
        """As `nrc`, but every signal is quantised anew with the edges that go with each table."""
        wrapped = [self._wrapped(signal) for signal in signals]
        owners = _owners(wrapped)
        is_step = np.zeros(len(owners), bool)
        for start, signal in zip(_offsets(wrapped), signals, strict=False):
            is_step[start:][self._steps(signal)] = True
        # Ranked once among everybody's edges, a sample becomes anybody's symbol by one look-up.
        all_edges = np.sort(np.concatenate(edges, dtype=signals[0].dtype))
        ranks = _ranks(np.concatenate(wrapped), all_edges)
        text, totals = np.empty(len(ranks), np.uint8), np.empty((len(signals), len(tables)))
        chunks = chunks_of(text)
        for column, (own_edges, table) in enumerate(zip(edges, tables, strict=True)):
            quantise(np.append(all_edges, np.inf), own_edges).take(ranks, out=text, mode="clip")
            starts = self._screened_steps(chunks, is_step, table)
            rows, places = find(self._keys(chunks, starts), table.keys)
            paid_by = owners[starts[rows % max(1, len(starts))]]
            totals[:, column] = np.bincount(paid_by, table.corrections[places], len(signals))
        return self._normalised(totals, signals)

    @property
    def _block_chunks(self) -> int:
        """Wherever a context starts, it covers a block of this many chunks that starts at a multiple of 8."""
        return max(0, (self.context - CHUNK + 1) // CHUNK)

    def _screened_steps(self, chunks: np.ndarray, is_step: np.ndarray, table: Table) -> np.ndarray:
        """Where those steps start whose context the table may know."""
        if not self._block_chunks:
            return np.flatnonzero(is_step)
        seen = np.zeros(SLOTS, bool)
        seen[table.screen] = True
        aligned = slice(0, len(chunks) - CHUNK * self._block_chunks, CHUNK)
        blocks = CHUNK * np.flatnonzero(seen.take(slots(chunks, aligned, self._block_chunks), mode="clip"))
        # A negative start lands in the spare symbols at the end, where no step begins.
        starts = (blocks[:, None] - np.arange(CHUNK)).ravel()
        return starts[is_step[starts]]

    def _wrapped(self, text: np.ndarray) -> np.ndarray:
        """The text after its first context, and before its last word and some spare symbols."""
        start, size = -self.context % len(text), self.context + len(text) + self.depth + 2 * CHUNK
        whole_turns, rest = divmod(size - (len(text) - start), len(text))
        return np.concatenate([text[start:], *[text] * whole_turns, text[:rest]])

    def _steps(self, text: np.ndarray) -> slice:
        return slice(0, len(text) - self.depth + 1, self.depth)

    def _keys(self, chunks: np.ndarray, starts: slice | np.ndarray) -> np.ndarray:
        """Of the context at each start, then of each with its word."""
        contexts = fingerprints(chunks, starts, self.context)
        events = fingerprints(chunks[self.context :], starts, self.depth, contexts)
        return np.concatenate([contexts & ~_ONE, events | _ONE])

    def _normalised(self, corrections: np.ndarray, texts: Sequence[np.ndarray]) -> np.ndarray:
        symbols = np.array([len(text) - len(text) % self.depth for text in texts])
        return 1 + corrections / (symbols[:, None] * math.log2(self.alphabet))


def _ranks(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`np.searchsorted(edges, values)`, with a search only for values in the same fine cell as an edge."""
    low, high = edges[0], edges[-1]
    cells, edge_cells = (
        ((part.clip(low, high) - low) / (high - low or 1) * _RANK_CELLS).astype(np.intp)
        for part in (values, edges)
    )
    edges_in_cell = np.bincount(edge_cells)
    ranks = np.where(edges_in_cell, -1, edges_in_cell.cumsum()).take(cells)
    unsure = np.flatnonzero(ranks < 0)
    ranks[unsure] = np.searchsorted(edges, values[unsure])
    return ranks


def _offsets(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.cumsum([0, *map(len, parts)])


def _owners(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Which part each item of their concatenation came from."""
    return np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts])
