"""Substrings of a byte text as 64-bit numbers, since 17³⁵ contexts cannot be numbered.

Two different strings share a fingerprint by chance alone, about once in 2⁶⁴ pairs.
"""

import numpy as np

#: Symbols are read this many at a time.
CHUNK = 8
SLOTS = 2**20
_ODD, _OTHER_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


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
    state >>= np.uint64(65 - SLOTS.bit_length())
    return state.view(np.int64)
