"""The mean of a recording's beats, in which a noisy stretch of a beat counts for less."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from psrnet.beats.standard import STEP_MS, fiducials, qrs_heights, unscaled_beats
from psrnet.ecg.filters import without_hum
from psrnet.ecg.recording import Recording

# Muscle noise is fast and electrode motion slow, so the bands between these smoothings are weighted apart.
_SMOOTHINGS_MS = (6.0, 12.0, 24.0, 48.0)
_BURST_MS = 300.0
# Added to the noise's power, so that no beat takes all the weight and clean beats count about equally.
_SHARE_OF_MEDIAN, _FLOOR = 0.2, 0.003**2


class MeanBeat(NamedTuple):
    """A standard beat, and the standard error of its faster bands in heights of the QRS complex."""

    values: np.ndarray
    noise: float


def weighted_mean(recording: Recording, rate_exponent: float, fiducial: str = "centre") -> MeanBeat:
    """Of the first lead's kept beats. Each sample is weighted by the inverse of the noise around it."""
    # Weights would favour the beats whose hum is in step, and so keep it in the mean.
    lead = without_hum(recording.filtered[0], recording.fs)
    beats = unscaled_beats(recording, lead, fiducials(recording, fiducial), rate_exponent)
    means, errors = [], []
    # One scale for all, since noise changes a single beat's height.
    for band, residuals, weights in _weighted_bands(beats / qrs_heights(np.median(beats, axis=0))):
        means.append((weights * band).sum(axis=0))
        errors.append(np.square(weights * residuals).sum(axis=0).mean())
    return MeanBeat(np.sum(means, axis=0), float(np.sqrt(sum(errors[:-1]))))


def _weighted_bands(beats: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """From fast to slow: the beats in one band, what they do not share, and weights that sum to 1."""
    smooth = [ndimage.gaussian_filter1d(beats, ms / STEP_MS, mode="nearest") for ms in _SMOOTHINGS_MS]
    for finer, coarser in zip([beats, *smooth], [*smooth, 0.0], strict=True):
        band = finer - coarser
        residuals = band - np.median(band, axis=0)
        noise = ndimage.uniform_filter1d(np.square(residuals), round(_BURST_MS / STEP_MS))
        weights = 1 / (noise + _SHARE_OF_MEDIAN * np.median(noise, axis=0) + _FLOOR)
        yield band, residuals, weights / weights.sum(axis=0)
