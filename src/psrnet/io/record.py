"""The one shape that every reader returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Record:
    """ECG channels as a file holds them.

    `signal` has shape (leads, samples), is in mV where the file names a unit, and holds NaN for a missing
    sample. Standard leads are named I, II, III, aVR, aVL, aVF, V1 to V6, and X, Y, Z (Frank).
    `source` names the file in messages.
    """

    signal: np.ndarray
    fs: float
    leads: tuple[str, ...] = ("I",)
    source: str = "signal"
