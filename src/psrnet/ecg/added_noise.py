"""Adding noise to a recording at a stated ratio, after the noise stress test of Moody et al. (1984)."""

from dataclasses import replace

import numpy as np

from psrnet.ecg.prepare import prepare
from psrnet.ecg.recording import Recording
from psrnet.io.record import Record

_QRS_HALF_S = 0.05


def with_noise(
    recording: Recording, noise: np.ndarray, snr_db: float, span: tuple[int, int] | None = None
) -> Recording:
    """Add `noise`, of the shape of `raw`, then filter and find the beats anew. Gaps stay gaps.

    Each lead has the ratio `snr_db` between the samples of `span`, by default the whole recording.
    """
    start, stop = span or (0, recording.n_samples)
    wanted = _signal_power(recording.crop(start, stop)) / 10 ** (snr_db / 10)
    given = _noise_power(noise[:, start:stop], recording.fs)
    gains = np.sqrt(np.divide(wanted, given, out=np.zeros_like(wanted), where=given > 0))
    signal = recording.raw + gains[:, None] * (noise - noise[:, start:stop].mean(axis=1, keepdims=True))
    signal[:, ~recording.filtered.any(axis=0)] = np.nan
    noisy = prepare(Record(signal, recording.fs, recording.leads, recording.source))
    arrays = {name: getattr(noisy, name) for name in ("raw", "filtered", "peaks", "extents", "verdicts")}
    return replace(recording, **arrays)


def _signal_power(recording: Recording) -> np.ndarray:
    """An eighth of the square of the median QRS height: the power of a sine of that height."""
    peaks = recording.peaks[recording.kept] if recording.n_beats else recording.peaks
    if not len(peaks):
        return np.ptp(recording.raw, axis=1).astype(np.float64) ** 2 / 8
    reach = round(_QRS_HALF_S * recording.fs)
    places = (peaks.round().astype(int)[:, None] + np.arange(-reach, reach + 1)).clip(
        0, recording.n_samples - 1
    )
    return np.median(np.ptp(recording.raw[:, places], axis=2), axis=1).astype(np.float64) ** 2 / 8


def _noise_power(noise: np.ndarray, fs: float) -> np.ndarray:
    """The mean variance over windows of one second, which leaves out the slowest drift."""
    length = min(round(fs), noise.shape[1])
    windows = noise[:, : noise.shape[1] // length * length].reshape(len(noise), -1, length)
    return windows.var(axis=2).mean(axis=1)
