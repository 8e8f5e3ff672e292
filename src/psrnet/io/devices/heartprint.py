"""Heartprint's text files: the signal, then the device's own whole numbers, then zeros."""

import numpy as np

HEARTPRINT_FS = 250.0
HEARTPRINT_LINES = 7500
_SIGNAL_LINES = 3747
_FIRST_CERTAIN_ZERO = 4000


def heartprint_signal(values: np.ndarray) -> np.ndarray | None:
    """The signal within a column of values, or None if the column is not laid out as Heartprint's are."""
    if len(values) != HEARTPRINT_LINES or values[_FIRST_CERTAIN_ZERO:].any():
        return None
    device_values = values[_SIGNAL_LINES:_FIRST_CERTAIN_ZERO]
    if device_values.any() and np.array_equal(device_values, device_values.round()):
        return values[:_SIGNAL_LINES]
    return None
