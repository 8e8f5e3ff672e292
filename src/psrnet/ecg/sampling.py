"""Reading a signal between its samples."""

import numpy as np
from scipy import ndimage


def sample_at(signal: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Cubic-spline values of a 1-D signal at fractional sample numbers. The ends repeat outwards."""
    values = ndimage.map_coordinates(signal, positions.reshape(1, -1), order=3, mode="nearest")
    return values.reshape(positions.shape)


def windows_at(
    signal: np.ndarray, fs: float, centres: np.ndarray, before_ms: float, after_ms: float, rate: float
) -> np.ndarray:
    """One row for each centre, sampled at `rate`. The centre is column round(before_ms * rate / 1000)."""
    steps = np.arange(-round(before_ms * rate / 1000), round(after_ms * rate / 1000))
    return sample_at(signal, centres[:, None] + steps * (fs / rate))


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Zero mean and unit norm along the last axis, so that a dot product is a correlation."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), np.finfo(np.float32).tiny)
