"""Channels of a binary format, each with its own unit and rate, joined into a record."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psrnet.errors import InputError
from psrnet.io.limits import check_duration, check_samples
from psrnet.io.rate import Rate, settle_rate
from psrnet.io.request import Request
from psrnet.io.units import millivolts_per_unit


class Lead(NamedTuple):
    label: str
    fs: float
    millivolts: np.ndarray


def common_rate(path: Path, rates: Sequence[float], length: int, request: Request) -> Rate:
    """The one rate of the chosen channels, if `length` samples of each are within the limits."""
    if len(set(rates)) > 1:
        raise InputError(path, "holds the leads that are needed at different sampling rates")
    rate = settle_rate(path, Rate(rates[0]), request)
    check_samples(path, length * len(rates))
    check_duration(path, length / rate.hz)
    return rate


def in_millivolts(channels: Sequence[np.ndarray], units: Sequence[str]) -> np.ndarray:
    signal = np.empty((len(channels), len(channels[0])))
    for row, values, unit in zip(signal, channels, units, strict=True):
        np.multiply(values, millivolts_per_unit(unit) or 1.0, out=row)
    return signal
