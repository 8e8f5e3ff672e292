"""QRS detection by the stages of Pan and Tompkins (1985), at any rate, in any unit, of either polarity.

The threshold is a running median over both past and future. The original's causal one needs seconds to
settle and is thrown by one artefact, which costs a short recording many of its beats.
"""

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks

from psrnet.ecg.filters import butterworth
from psrnet.ecg.sampling import sample_at, unit_rows, windows_at

_DETECTOR_HZ = 250.0
_BLOCK_S = 2.0
_INTEGRATION_S = 0.1
_THRESHOLD = 0.4
_T_WAVE_S = 0.36
_SEARCH_MS = 80.0
_REFRACTORY_S = 0.2
# R wins unless the trough is this much deeper: a person with equal R and S keeps one fiducial on every day.
_TROUGH_DOMINANCE = 2.5


def find_r_peaks(filtered: np.ndarray, fs: float) -> np.ndarray:
    """Fractional sample numbers of the QRS complexes in one filtered lead."""
    step = fs / _DETECTOR_HZ
    signal = sample_at(filtered, np.arange(0, len(filtered) - 1, step)).astype(np.float64)
    peaks = _detect(signal)
    if len(peaks) == 0:
        return np.empty(0)
    peaks = np.sort(_align(signal, peaks)) * step
    peaks = peaks[(peaks >= 0) & (peaks <= len(filtered) - 1)]
    return peaks[np.diff(peaks, prepend=-np.inf) > _REFRACTORY_S * fs]


def _detect(signal: np.ndarray) -> np.ndarray:
    band = butterworth(
        butterworth(signal, _DETECTOR_HZ, 8.0, "highpass", 2), _DETECTOR_HZ, 25.0, "lowpass", 2
    )
    energy = ndimage.uniform_filter1d(np.gradient(band) ** 2, round(_INTEGRATION_S * _DETECTOR_HZ))
    envelope = np.sqrt(np.maximum(energy, 0))
    candidates, _ = find_peaks(envelope, distance=_REFRACTORY_S * _DETECTOR_HZ)
    if len(candidates) == 0:
        return np.empty(0)
    blocks = np.array_split(envelope, max(1, int(len(envelope) / (_BLOCK_S * _DETECTOR_HZ))))
    tops = np.array([block.max() for block in blocks])
    # The floor keeps rounding noise in a flat stretch from passing as beats.
    levels = np.maximum(ndimage.median_filter(tops, 7, mode="reflect"), 0.02 * np.percentile(tops, 75))
    strengths = envelope[candidates] / (levels[candidates * len(tops) // len(envelope)] + 1e-300)

    peaks = candidates[strengths > _THRESHOLD]
    heights, close = envelope[peaks], np.diff(peaks) < _T_WAVE_S * _DETECTOR_HZ
    overshadowed = np.zeros(len(peaks), bool)
    overshadowed[1:] |= close & (heights[1:] < 0.7 * heights[:-1])
    overshadowed[:-1] |= close & (heights[:-1] < 0.5 * heights[1:])
    peaks = peaks[~overshadowed]
    return np.r_[peaks, _search_back(peaks, candidates, strengths)].astype(np.float64)


def _search_back(peaks: np.ndarray, candidates: np.ndarray, strengths: np.ndarray) -> list[int]:
    """In each overlong interval, the best candidate that passes half the threshold."""
    if len(peaks) < 3:
        return []
    intervals, margin = np.diff(peaks), _T_WAVE_S * _DETECTOR_HZ
    found = []
    for gap in np.flatnonzero(intervals > 1.5 * ndimage.median_filter(intervals, 9, mode="reflect")):
        inside = slice(*np.searchsorted(candidates, [peaks[gap] + margin, peaks[gap + 1] - 0.8 * margin]))
        if strengths[inside].max(initial=0) > _THRESHOLD / 2:
            found.append(candidates[inside][strengths[inside].argmax()])
    return found


def _align(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Move each detection to the same point of its complex: the record's dominant extremum."""
    near = windows_at(signal, _DETECTOR_HZ, peaks, _SEARCH_MS, _SEARCH_MS, _DETECTOR_HZ)
    level = np.median(windows_at(signal, _DETECTOR_HZ, peaks, 200, 200, _DETECTOR_HZ / 4), axis=1)
    height, depth = np.median(near.max(axis=1) - level), np.median(level - near.min(axis=1))
    upright = -signal if depth > _TROUGH_DOMINANCE * height else signal
    peaks = _climb(upright, peaks, _SEARCH_MS)

    # A notched complex has two summits; matching the median complex picks the same one in every beat.
    reach = round(_SEARCH_MS * _DETECTOR_HZ / 1000)
    wide = windows_at(upright, _DETECTOR_HZ, peaks, 2 * _SEARCH_MS, 2 * _SEARCH_MS, _DETECTOR_HZ)
    template = unit_rows(np.median(wide[:, reach:-reach], axis=0))
    fits = np.lib.stride_tricks.sliding_window_view(wide, len(template), axis=1) @ template
    return _climb(upright, peaks + fits.argmax(axis=1) - reach, 6.0)


def _climb(signal: np.ndarray, peaks: np.ndarray, reach_ms: float) -> np.ndarray:
    rate = 1000.0 if reach_ms > 10 else 4000.0
    near = windows_at(signal, _DETECTOR_HZ, peaks, reach_ms, reach_ms, rate)
    return peaks + (near.argmax(axis=1) - round(reach_ms * rate / 1000)) * (_DETECTOR_HZ / rate)
