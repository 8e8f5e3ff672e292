"""Apple Watch, in a language whose words are not known: a rate near 512 Hz, the lead, and then the unit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from psrnet.io.rate import Rate
from psrnet.io.text.preamble import Preamble, read_preamble
from psrnet.io.units import millivolts_per_unit

_KEY_AND_VALUE = re.compile(r'[^\d,;\t]+[,;\t][\s"\u200e\u200f]*(.*?)[\s",;]*')
_RATE = re.compile(r"(5[01]\d)(?:[.,;\t\u066b](\d+))?\s*[^\d\s.,;]\D*")
_LONGEST_HEADER = 20


def describe(path: Path, lines: Sequence[str]) -> Preamble | None:
    values = [
        found[1] if (found := _KEY_AND_VALUE.fullmatch(line[:200])) else ""
        for line in lines[:_LONGEST_HEADER]
    ]
    rates = [(at, found) for at, value in enumerate(values) if (found := _RATE.fullmatch(value))]
    if not rates:
        return None
    rate_line, rate = rates[-1]
    below = [at for at in range(rate_line + 1, len(values)) if values[at]][:2]
    if len(below) < 2 or not values[below[0]].endswith(("I", "1", "\u2160")):
        return None
    if millivolts_per_unit(values[below[1]]) != 1e-3:
        return None
    known = read_preamble(lines[: below[1] + 1])
    hz = float(f"{rate[1]}.{rate[2] or 0}")
    return replace(known, rate=Rate(hz), unit="uV", n_lines=below[1] + 1)
