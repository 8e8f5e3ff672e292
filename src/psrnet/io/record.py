"""The one shape that every reader returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Record:
    """ECG channels as a file holds them.

    `signal` has shape (leads, samples), is in mV where the file names a unit, and holds NaN for a missing
    sample. Standard leads are named I, II, III, aVR, aVL, aVF, V1 to V6, and X, Y, Z (Frank).
    `source` names the file in messages, and `rate_source` says where `fs` came from. `notes` tell what was
    repaired, assumed or passed over in reading.
    """

    signal: np.ndarray
    fs: float
    leads: tuple[str, ...] = ("I",)
    source: str = "signal"
    rate_source: str = ""
    notes: tuple[str, ...] = ()
