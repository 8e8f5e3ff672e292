"""QRS detection: Pan-Tompkins, made independent of rate, units and polarity."""

import numpy as np
from sleepecg import detect_heartbeats

from psrnet.ecg.filters import butterworth
from psrnet.ecg.sampling import sample_at, unit_rows, windows_at

_DETECTOR_HZ = 250.0
_BLOCK_S = 2.0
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
    sharp = butterworth(signal, _DETECTOR_HZ, 5.0, "highpass", 2)
    blocks = np.array_split(sharp, max(1, int(len(sharp) / (_BLOCK_S * _DETECTOR_HZ))))
    highs, lows = np.array([(block.max(), -block.min()) for block in blocks]).T
    heights = np.maximum(highs, lows)
    if not heights.max() > 0:
        return np.empty(0)
    live = heights > 1e-3 * np.percentile(heights, 90)
    typical = np.median(heights[live])
    polarity = 1.0 if np.median(highs[live] - lows[live]) >= 0 else -1.0
    # One large artefact would lift the adaptive threshold above every later beat.
    tamed = np.clip(polarity * sharp / typical, -1.5, 1.5)
    # The detector learns its thresholds from its first two seconds, so it is given a typical block first.
    primer = np.argmin(np.abs(heights - typical))
    start = sum(len(block) for block in blocks[:primer])
    lead_in = np.resize(tamed[start : start + len(blocks[primer])], round(_BLOCK_S * _DETECTOR_HZ))
    rest = np.zeros(round(0.3 * _DETECTOR_HZ))
    found = detect_heartbeats(np.concatenate([lead_in, rest, tamed, rest]), _DETECTOR_HZ)
    found = found - len(lead_in) - len(rest)
    return found[(found >= 0) & (found < len(signal))].astype(np.float64)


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
