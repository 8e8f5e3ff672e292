"""BIOPAC AcqKnowledge: the interval, the number of channels, then a name and a unit for each."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.rate import rate_of_interval
from psrnet.io.text.preamble import Preamble
from psrnet.io.text.rates import stated_rate
from psrnet.io.units import seconds_per_unit

_CHANNEL_COUNT = re.compile(r"\W*(\d{1,3}) channels?\W*", re.IGNORECASE)
_SAMPLE_COUNTS = re.compile(r"[\s,;]*(\d+)(?: samples)?(?:[\s,;]+\d+(?: samples)?)*[\s,;]*")


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    for at, line in enumerate(lines[1:12], 1):
        if (found := _CHANNEL_COUNT.fullmatch(line)) and "/sample" in lines[at - 1]:
            break
    else:
        return None
    end = at + 1 + 2 * int(found[1])
    texts = [line.strip(' \t,;"') for line in lines[at + 1 : end]]
    if len(lines) < end + 2:
        raise InputError(path, "is an AcqKnowledge export that ends before its samples")
    short_names = tuple(re.findall(r"\bCH\d+\b", lines[end]))
    if short_names:
        end += 2 if _are_counts(lines[end + 1], lines[end + 2 : end + 12]) else 1
    return Preamble(
        stated_rate([lines[at - 1]]),
        channels=tuple(f"{name} {unit}".strip() for name, unit in zip(texts[::2], texts[1::2], strict=True)),
        aliases=short_names,
        n_lines=end,
    )


def _are_counts(line: str, rows: Sequence[str]) -> bool:
    """Older versions leave out the row with each channel's number of samples."""
    found = _SAMPLE_COUNTS.fullmatch(line[:2000])
    if not found or int(found[1][:12]) < 100:
        return False
    return (
        "samples" in line
        or not line[0].isdigit()
        or not all(_SAMPLE_COUNTS.fullmatch(row[:2000]) for row in rows)
    )


def plain_variables(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """`isi` is the interval between samples. `labels` and `units` need no explaining."""
    interval, unit = arrays.get("isi", np.empty(0)), arrays.get("isi_units", np.empty(0))
    seconds = seconds_per_unit(str(unit.item())) if unit.size == 1 else None
    if not seconds or interval.size != 1 or interval.dtype.kind == "U":
        return None
    return arrays | {"fs": np.array(rate_of_interval(f"{interval.item():.9f}", seconds))}
