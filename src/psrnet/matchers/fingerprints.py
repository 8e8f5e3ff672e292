"""Substrings of a byte text as 64-bit numbers, since 17³⁵ contexts cannot be numbered, and sets of them.

Two different strings share a fingerprint by chance alone, about once in 2⁶⁴ pairs.
"""

import numpy as np

#: Symbols are read this many at a time.
CHUNK = 8
SLOTS = 2**20
_ODD, _OTHER_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_CACHED_BITS = 18  # A hash table of this size still fits the cache.


def chunks_of(text: np.ndarray) -> np.ndarray:
    """A view of the eight bytes at every position. End the text with seven spare ones."""
    return np.ndarray(len(text) - CHUNK + 1, "<u8", text, strides=(1,))


def fingerprints(
    chunks: np.ndarray, starts: slice | np.ndarray, length: int, prefixes: np.ndarray | None = None
) -> np.ndarray:
    """Of the `length` symbols from each start, or of those appended to already fingerprinted `prefixes`."""
    state = np.uint64(0) if prefixes is None else prefixes
    for offset in range(0, length, CHUNK):
        mixed = chunks[offset:][starts] & np.uint64(256 ** min(CHUNK, length - offset) - 1)
        mixed ^= state
        # One round would leave a change in the top byte for the next chunk to cancel.
        for multiplier in (_ODD, _OTHER_ODD):
            mixed *= multiplier
            mixed ^= mixed >> np.uint64(32)
        state = mixed
    return np.asarray(state)


def slots(chunks: np.ndarray, starts: slice, n_chunks: int) -> np.ndarray:
    """A cheaper hash, below `SLOTS`, of `n_chunks` whole chunks. Equal slots prove nothing."""
    state = chunks[starts] * _ODD
    for offset in range(CHUNK, n_chunks * CHUNK, CHUNK):
        state += chunks[offset:][starts]
        state *= _ODD
    return _top_bits(state, SLOTS.bit_length() - 1)


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different keys, in no order, and the place of every key among them."""
    last = _last_equal(keys)
    kept = np.flatnonzero(last == np.arange(len(keys)))
    places = np.empty(len(keys), np.intp)
    places[kept] = np.arange(len(kept))
    return keys[kept], places.take(last)


def find(wanted: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of `wanted` are in `known`, and where."""
    places = _last_equal(np.concatenate([wanted, known]))[: len(wanted)] - len(wanted)
    rows = np.flatnonzero(places >= 0)
    return rows, places[rows]


def _last_equal(keys: np.ndarray) -> np.ndarray:
    """For every key, the index of the last one equal to it. A hash table does this faster than a sort.

    All keys claim a cell at once and the last claim stands. Those that lost to another key go round again.
    """
    size = len(keys).bit_length()
    bits = max(size - 2, min(size + 1, _CACHED_BITS))
    hashed = keys * _ODD
    cells, owners = _top_bits(hashed, bits), np.empty(2**bits, np.int32)
    owners[cells] = np.arange(len(keys), dtype=np.int32)
    last = owners.take(cells).astype(np.intp)
    lost = np.flatnonzero(keys.take(last) != keys)
    if len(lost):
        last[lost] = lost[_last_equal(hashed[lost])]
    return last


def _top_bits(values: np.ndarray, bits: int) -> np.ndarray:
    return (values >> np.uint64(64 - bits)).view(np.int64)
