"""A recording filtered to another band. Its beats stay where they were found, so bands compare fairly."""

from dataclasses import replace
from numbers import Real

import numpy as np

from psrnet.ecg.filters import HIGH_PASS_HZ, LOW_PASS_HZ, butterworth
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError

Band = tuple[float, float]
_LOWEST_HZ = 0.01
_SHORTEST_GAP_S = 0.05


def checked_band(high_pass_hz: float, low_pass_hz: float) -> Band | None:
    """None for the band that `prepare` gives anyway."""
    numbers = all(
        isinstance(each, Real) and not isinstance(each, bool) for each in (high_pass_hz, low_pass_hz)
    )
    if not numbers or not _LOWEST_HZ <= high_pass_hz < low_pass_hz:
        raise PsrnetError(
            f"ecg.high_pass_hz must be at least {_LOWEST_HZ} and below ecg.low_pass_hz, "
            f"but they are {high_pass_hz} and {low_pass_hz}"
        )
    band = float(high_pass_hz), float(low_pass_hz)
    return None if band == (HIGH_PASS_HZ, LOW_PASS_HZ) else band


def in_band(recording: Recording, band: Band) -> Recording:
    filtered = np.zeros_like(recording.filtered)
    for stretch in _unbroken(recording):
        raw = recording.raw[:, stretch]
        high = butterworth(raw - np.median(raw, axis=1, keepdims=True), recording.fs, band[0], "highpass", 2)
        filtered[:, stretch] = butterworth(high, recording.fs, band[1], "lowpass", 4)
    return replace(recording, filtered=filtered)


def _unbroken(recording: Recording) -> list[slice]:
    """`filtered` is zero across the gaps."""
    present = np.flatnonzero(recording.filtered.any(axis=0))
    parts = np.split(present, np.flatnonzero(np.diff(present) > _SHORTEST_GAP_S * recording.fs) + 1)
    return [slice(part[0], part[-1] + 1) for part in parts if len(part) > 1]
