"""A hash for each beat, by which its recording is known again under another name, cut or gain."""

import hashlib

import numpy as np

from psrnet.ecg.recording import Recording

_BEFORE_S, _AFTER_S, _POINTS = 0.1, 0.3, 64


def beat_fingerprints(recording: Recording) -> np.ndarray:
    """Of the order by size of the raw samples round each kept R peak, which noise makes unique."""
    steps = np.linspace(-_BEFORE_S * recording.fs, _AFTER_S * recording.fs, _POINTS).astype(np.int64)
    places = recording.peaks[recording.kept].astype(np.int64)[:, None] + steps
    orders = recording.raw[0, places.clip(0, max(recording.n_samples - 1, 0))].argsort(axis=1, kind="stable")
    digests = b"".join(hashlib.sha256(order.astype(np.uint8).tobytes()).digest()[:8] for order in orders)
    return np.frombuffer(digests, "<i8").astype(np.int64)
