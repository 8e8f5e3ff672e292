"""Zero-phase filtering, and what to do about missing samples."""

from functools import lru_cache

import numpy as np
from scipy import signal as scipy_signal

HIGH_PASS_HZ, LOW_PASS_HZ = 1.0, 40.0
_LONGEST_BRIDGE_S = 0.05
_SHORTEST_STRETCH_S = 1.5


def butterworth(signal: np.ndarray, fs: float, cutoff_hz: float, kind: str, order: int) -> np.ndarray:
    """Filter the last axis forwards and backwards. `kind` is "lowpass" or "highpass"."""
    # Mirroring a whole period of the cutoff keeps the filter's start-up out of the first beat.
    padding = min(signal.shape[-1] - 1, round(3 * fs / cutoff_hz))
    sections = _design(order, min(cutoff_hz, 0.49 * fs), kind, fs)
    return scipy_signal.sosfiltfilt(sections, signal, padtype="even", padlen=padding)


def clean(signal: np.ndarray, fs: float) -> np.ndarray:
    """The 1 to 40 Hz band of Chan et al. (2023)."""
    return butterworth(butterworth(signal, fs, HIGH_PASS_HZ, "highpass", 2), fs, LOW_PASS_HZ, "lowpass", 4)


def bridge_gaps(signal: np.ndarray, fs: float) -> tuple[np.ndarray, list[slice]]:
    """Draw straight lines over missing samples, and list the stretches that no long gap breaks."""
    present = np.isfinite(signal).all(axis=0)
    if present.all():
        stretches = [slice(0, len(present))]
    elif not present.any():
        return np.zeros_like(signal), []
    else:
        known, missing = np.flatnonzero(present), np.flatnonzero(~present)
        signal = signal.copy()
        for lead in signal:
            lead[missing] = np.interp(missing, known, lead[known])
        breaks = np.flatnonzero(np.diff(known) - 1 > _LONGEST_BRIDGE_S * fs)
        starts, stops = known[np.r_[0, breaks + 1]], known[np.r_[breaks, -1]] + 1
        stretches = [slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True)]
    return signal, [part for part in stretches if part.stop - part.start >= _SHORTEST_STRETCH_S * fs]


@lru_cache(maxsize=64)
def _design(order: int, cutoff_hz: float, kind: str, fs: float) -> np.ndarray:
    return scipy_signal.butter(order, cutoff_hz, kind, fs=fs, output="sos")
