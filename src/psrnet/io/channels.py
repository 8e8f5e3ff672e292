"""Channels of a binary format, each with its own unit and rate, joined into a record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.limits import check_duration, check_samples
from psrnet.io.rate import settle_rate
from psrnet.io.units import millivolts_per_unit


def common_rate(path: Path, rates: Sequence[float], length: int, given: float | None) -> float:
    """The one rate of the chosen channels, if `length` samples of each are within the limits."""
    if len(set(rates)) > 1:
        raise InputError(path, "holds the leads that are needed at different sampling rates")
    fs = settle_rate(path, rates[0], given)
    check_samples(path, length * len(rates))
    check_duration(path, length / fs)
    return fs


def in_millivolts(channels: Sequence[np.ndarray], units: Sequence[str]) -> np.ndarray:
    signal = np.empty((len(channels), len(channels[0])))
    for row, values, unit in zip(signal, channels, units, strict=True):
        np.multiply(values, millivolts_per_unit(unit) or 1.0, out=row)
    return signal
