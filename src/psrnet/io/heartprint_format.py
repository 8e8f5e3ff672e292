"""Heartprint's text files: the signal, then the device's own figures, then zeros."""

import numpy as np

HEARTPRINT_FS = 250.0
_LINES = 7500
_SIGNAL_LINES = 3747
_FIRST_CERTAIN_ZERO = 4000


def heartprint_signal(values: np.ndarray) -> np.ndarray | None:
    """The signal within a column of values, or None if the column is not laid out as Heartprint's are."""
    if len(values) != _LINES or values[_FIRST_CERTAIN_ZERO:].any():
        return None
    device_values = values[_SIGNAL_LINES:_FIRST_CERTAIN_ZERO]
    return values[:_SIGNAL_LINES] if np.array_equal(device_values, device_values.round()) else None
