"""Extended-alphabet finite-context models and normalised relative compression (Carvalho et al. 2020).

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

from psrnet.matchers.fingerprints import CHUNK, SLOTS, chunks_of, fingerprints, slots

_ONE = np.uint64(1)


class Table(NamedTuple):
    """Sorted `keys`, even for a context and odd for one with its word, and their `corrections` in bits.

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
        found, screens = [], [np.empty(0, np.int64)]
        for text in texts:
            chunks = chunks_of(self._wrapped(text)).copy()
            found.append(self._keys(chunks, slice(len(text))))
            if self._block_chunks:
                screens.append(slots(chunks, slice(len(text) + CHUNK - 1), self._block_chunks))
        keys, counts = np.unique(np.concatenate(found), return_counts=True)
        # Counts are small numbers, so their logarithms are looked up.
        priors = np.array([self.alpha * self.alphabet**self.depth, self.alpha])
        by_count = np.log2(1 + np.arange(counts.max() + 1)[:, None] / priors) * [1, -1]
        corrections = by_count.take(2 * counts + (keys & _ONE).view(np.int64))
        return Table(keys, corrections, np.sort(np.concatenate(screens).astype(np.int32)))

    def nrc(self, texts: Sequence[np.ndarray], tables: Sequence[Table]) -> np.ndarray:
        """(texts, tables): bits over those of plain coding, read in steps of `depth` with frozen counts."""
        found = [self._keys(chunks_of(self._wrapped(text)), self._steps(text)) for text in texts]
        keys, counts = zip(*(np.unique(of_one, return_counts=True) for of_one in found), strict=True)
        vocabulary, columns = np.unique(np.concatenate(keys), return_inverse=True)
        occurrences = _rows(counts, columns, len(vocabulary))
        matches = [_find(table.keys, vocabulary) for table in tables]
        known = [table.corrections[rows] for table, (rows, _) in zip(tables, matches, strict=True)]
        corrections = _rows(known, np.concatenate([places for _, places in matches]), len(vocabulary))
        return self._normalised((corrections @ occurrences.T).toarray().T, texts)

    def nrc_under_edges(
        self, signals: Sequence[np.ndarray], edges: Sequence[np.ndarray], tables: Sequence[Table]
    ) -> np.ndarray:
        """As `nrc`, but every signal is quantised anew with the edges that go with each table."""
        wrapped = [self._wrapped(signal) for signal in signals]
        owners = np.repeat(np.arange(len(signals), dtype=np.int32), [len(part) for part in wrapped])
        is_step = np.zeros(len(owners), bool)
        for start, signal in zip(_offsets(wrapped), signals, strict=False):
            is_step[start:][self._steps(signal)] = True
        # Ranked once among everybody's edges, a sample becomes anybody's symbol by one look-up.
        all_edges = np.sort(np.concatenate(edges))
        ranks = np.searchsorted(all_edges, np.concatenate(wrapped))
        text, totals = np.empty(len(ranks), np.uint8), np.empty((len(signals), len(tables)))
        chunks = chunks_of(text)
        for column, (own_edges, table) in enumerate(zip(edges, tables, strict=True)):
            quantise(np.append(all_edges, np.inf), own_edges).take(ranks, out=text, mode="clip")
            starts = self._screened_steps(chunks, is_step, table)
            rows, places = _find(self._keys(chunks, starts), table.keys)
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


def _find(wanted: np.ndarray, ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of `wanted` are in `ordered`, and where."""
    places = np.searchsorted(ordered, wanted)
    rows = np.flatnonzero(ordered.take(places, mode="clip") == wanted)
    return rows, places[rows]


def _offsets(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.cumsum([0, *map(len, parts)])


def _rows(values: Sequence[np.ndarray], columns: np.ndarray, width: int) -> sparse.csr_array:
    entries = (np.concatenate(values, dtype=np.float64), columns, _offsets(values))
    return sparse.csr_array(entries, shape=(len(values), width))
