"""Hashes by which a recording is known again under another name, cut or gain."""

import hashlib

import numpy as np

from psrnet.ecg.recording import Recording

_BEFORE_S, _AFTER_S, _POINTS = 0.1, 0.3, 64
_FIRST_SAMPLES = 1000


def beat_fingerprints(recording: Recording) -> np.ndarray:
    """Of the order by size of the raw samples round each kept R peak, which noise makes unique."""
    steps = np.linspace(-_BEFORE_S * recording.fs, _AFTER_S * recording.fs, _POINTS).astype(np.int64)
    places = recording.peaks[recording.kept].astype(np.int64)[:, None] + steps
    orders = recording.raw[0, places.clip(0, max(recording.n_samples - 1, 0))].argsort(axis=1, kind="stable")
    return np.array([_hash(order.astype(np.uint8).tobytes()) for order in orders], np.int64)


def recording_fingerprints(recording: Recording) -> set[int]:
    """Name and day find a recording in another lead, and each lead's samples find it under another name."""
    name = f"{recording.person!a} {recording.session}".encode()
    return {_hash(name), *(_hash(lead[:_FIRST_SAMPLES].tobytes()) for lead in recording.raw)}


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.sha256(content).digest()[:8], "little", signed=True)
