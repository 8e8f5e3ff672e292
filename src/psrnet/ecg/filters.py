"""Zero-phase filtering, and what to do about missing samples."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy import signal as scipy_signal

from psrnet.ecg.beats import SHARE_AFTER
from psrnet.ecg.sampling import sample_at

HIGH_PASS_HZ, LOW_PASS_HZ = 1.0, 40.0
_LONGEST_BRIDGE_S = 0.25
_BEAT_S, _SECTION_S = (-0.3, 0.5), 90.0
_MAINS_HZ, _STEADY_HUM_S, _BRIDGE_END_S = (50, 60), 0.6, 0.02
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


def without_hum(lead: np.ndarray, fs: float) -> np.ndarray:
    """The low-pass of `clean` leaves a seventh of a 50 Hz hum."""
    return lead - _hum(lead.astype(np.float64), np.zeros(len(lead), bool), fs)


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


def redraw_bridges(raw: np.ndarray, missing: np.ndarray, fs: float, peaks: np.ndarray) -> None:
    """In one lead, make the bridges follow the median beat and the mains hum.

    A straight line cuts waves off, and one between two crests of the hum is a false wave.
    """
    edges = np.linspace(0, len(raw), max(1, round(len(raw) / fs / _SECTION_S)) + 1).astype(int)
    for start, stop in pairwise(edges):
        part, lost = raw[start:stop], missing[start:stop]
        if not lost.any() or lost.all():
            continue
        rest = part.astype(np.float64) - np.median(part)
        course = _hum(rest, lost, fs)
        if len(own := peaks[(peaks >= start) & (peaks < stop)] - start) > 2:
            course += _median_beats(
                butterworth(rest - course, fs, HIGH_PASS_HZ, "highpass", 2), lost, fs, own
            )
        # With the beats taken out, what is left is slow, and its noise can be averaged away.
        level = _local_mean(part - course, lost, _BRIDGE_END_S * fs if len(own) > 2 else 1)
        part[lost] = course[lost] + np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), level[~lost])


def _local_mean(values: np.ndarray, lost: np.ndarray, width: float) -> np.ndarray:
    sums, counts = (ndimage.uniform_filter1d(one, round(width) | 1) for one in (values * ~lost, 1.0 * ~lost))
    return sums / np.maximum(counts, 1e-6)


def _hum(signal: np.ndarray, lost: np.ndarray, fs: float) -> np.ndarray:
    fast, hum = signal - _local_mean(signal, lost, 0.1 * fs), np.zeros(len(signal))
    for hz in _MAINS_HZ if fs > 2.05 * max(_MAINS_HZ) else ():
        carrier = np.exp(2j * np.pi * hz / fs * np.arange(len(signal)))
        hum += 2 * (_local_mean((fast - hum) / carrier, lost, _STEADY_HUM_S * fs) * carrier).real
    return hum


def _median_beats(signal: np.ndarray, lost: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """The median of what was not lost of the beats, drawn at each of them."""
    steps = np.arange(*(round(seconds * fs) for seconds in _BEAT_S))
    places, rows = peaks[:, None] + steps, np.arange(len(signal))
    unseen = np.interp(places, rows, lost, left=1, right=1) > 0
    median = np.ma.median(np.ma.masked_array(sample_at(signal, places), unseen), axis=0)
    if not median.count():
        return np.zeros(len(signal))
    owners = np.searchsorted(peaks[:-1] + SHARE_AFTER * np.diff(peaks), rows)
    return np.interp(rows - peaks[owners], steps[~np.ma.getmaskarray(median)], median.compressed())


@lru_cache(maxsize=64)
def _design(order: int, cutoff_hz: float, kind: str, fs: float) -> np.ndarray:
    return scipy_signal.butter(order, cutoff_hz, kind, fs=fs, output="sos")
