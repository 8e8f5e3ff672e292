"""PhysioNet's exports: text with the interval under the first column's name, and MATLAB with a `.info`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.decoding import open_text
from psrnet.io.rate import Rate, rate_of_interval
from psrnet.io.text.preamble import Preamble
from psrnet.io.unpacking import without_gz

_INTERVAL = re.compile(r"\W*(\d*\.\d+) sec\b")
_FREQUENCY = re.compile(r"Sampling frequency:\s*(\d+(?:\.\d+)?)", re.IGNORECASE)
#: Row, signal, gain, base and unit.
_SIGNAL = re.compile(
    r"^\d+[ \t]+(\S.{0,99}?)[ \t]+(-?[\d.]+(?:e[-+]?\d+)?)[ \t]+(-?\d+)[ \t]+(\S+)[ \t]*$", re.M
)
_MISSING = -32768


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    found = _INTERVAL.match(lines[1]) if len(lines) > 1 and "sample interval" in lines[0][:30] else None
    if not found:
        return None
    names, units = (re.split("[,;\t]", line.replace("'", ""))[1:] for line in lines[:2])
    channels = tuple(" ".join(f"{name} {unit}".split()) for name, unit in zip(names, units, strict=False))
    return Preamble(Rate(rate_of_interval(found[1], 1.0)), channels=channels, n_lines=2)


def plain_variables(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """`val` holds a converter's counts, a row a signal."""
    counts, info = arrays.get("val"), without_gz(path).with_suffix(".info")
    if counts is None or counts.dtype.kind == "U" or counts.ndim != 2 or not info.is_file():
        return None
    with open_text(info) as handle:
        text = handle.read(1 << 16)
    signals, frequency = _SIGNAL.findall(text), _FREQUENCY.search(text)
    if len(counts) != len(signals):
        counts = counts.T
    try:
        names, gains, bases, units = zip(*signals, strict=True)
        gain, base = np.array([gains, bases], float)[:, :, None]
        if len(counts) != len(signals) or not frequency:
            raise ValueError("incomplete")
    except ValueError as error:
        raise InputError(path, f"does not match {info.name} beside it, or that file is damaged") from error
    values = np.where(
        counts == _MISSING, np.nan, (counts - base) / np.where(gain, gain, 200)
    )  # WFDB's default.
    return {
        "val": values,
        "leads": np.array(names),
        "units": np.array(units),
        "fs": np.array(float(frequency[1])),
    }
