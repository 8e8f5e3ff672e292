"""What the lines above a table state about it: Apple Watch's keys, OpenSignals' JSON, `fs = 250`.

Only a rate, a lead and a unit are ever taken from them. They may also hold a name and a date of birth.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.units import millivolts_per_unit, words

_RATE_KEY = (
    r"(?:sampl\w*[ _-]*(?:rate|freq\w*)|(?<![a-z])(?:fs|srate|sfreq)|(?:mess|abtast)(?:rate|frequenz)"
    r"|[e\u00e9]chantillonnage|muestreo|campionamento|sampled at)"
)
# In `fs,250,250` the second number is another column's; in `Messrate,513,625 Hertz` it is the fraction.
_RATE = r"((?<=[;:=\t ])\d+,\d+|\d+(?:\.\d+|[,;\t] ?\d+(?=\s*k?h[ez]))?)"
_KEYED_RATE = re.compile(rf"{_RATE_KEY}(?:[\W_]|hz|in)*?{_RATE}\s*(k(?=hz))?", re.IGNORECASE)
# Apple spells the unit out in every language, which sets it apart from a filter's "50 Hz".
_HERTZ = re.compile(r"(\d{2,5}(?:[.,]\d+)?)\s*(?:hertz|hercios)()", re.IGNORECASE)
_LEAD = re.compile(
    r"(?:lead|ableitung|d.rivation|derivaci.n|derivazione)[\s\"',;:=|]+(i{1,3}|av[rlf]|v[1-6])\b",
    re.IGNORECASE,
)
_UNIT_KEY = re.compile(r"\b(?:units?|einheit|unit[e\u00e9\u00e0]|unidade?|eenheid|enhet)\b", re.IGNORECASE)
_PERSONAL_KEY = re.compile(r"\W*(?:name|nom|nombre|nome|naam|date of birth|geburtsdatum)\b", re.IGNORECASE)
_LONGEST_STATEMENT = 200


@dataclass(frozen=True)
class Preamble:
    """`label` is the lead and unit of a lone column. `columns`, if any, are the channels by position."""

    fs: float | None = None
    label: str = ""
    columns: dict[int, str] = field(default_factory=dict)


def is_statement(line: str) -> bool:
    """Whether a line is a key with its value, and so neither column names nor samples."""
    is_unit = bool(_unit(" ".join(words(line[:_LONGEST_STATEMENT])[:2])))
    is_lead = bool(re.match(r"\W*(\w+)\W+\1\s+I\W*$", line[:_LONGEST_STATEMENT], re.IGNORECASE))
    return is_unit or is_lead or _rate(line) is not None


def is_personal(line: str) -> bool:
    return bool(_PERSONAL_KEY.match(line[:_LONGEST_STATEMENT]))


def read_preamble(path: Path, lines: Sequence[str]) -> Preamble:
    if any("opensignals" in line.lower() for line in lines):
        for line in lines:
            if "{" in line:
                return _opensignals(path, line)
    rates = [rate for line in lines if (rate := _rate(line)) is not None]
    leads = [found[1] for line in lines if not is_personal(line) and (found := _LEAD.search(line))]
    units = [unit for line in lines if (unit := _unit(line))]
    return Preamble(rates[0] if len(set(rates)) == 1 else None, " ".join(leads[-1:] + units[-1:]))


def _rate(line: str) -> float | None:
    line = line[:_LONGEST_STATEMENT].replace('"', "")
    found = _KEYED_RATE.search(line) or _HERTZ.search(line)
    if not found:
        return None
    return float(re.sub(r"[,;\t] ?", ".", found[1])) * (1000 if found[2] else 1)


def _unit(line: str) -> str:
    scale = millivolts_per_unit(line[:_LONGEST_STATEMENT]) if _UNIT_KEY.search(line) else None
    return {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}[scale] if scale else ""


def _opensignals(path: Path, line: str) -> Preamble:
    text = line[line.index("{") : line.rfind("}") + 1]
    columns: dict[int, str] = {}
    try:
        # A spreadsheet that saves the file again doubles the quotes.
        devices = list(json.loads(text.replace('""', '"') if text.startswith('{""') else text).values())
        offset = 0
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            for label, sensor in zip(device["label"], device["sensor"], strict=True):
                # The sensor goes into the label, where the choice of a channel looks for it.
                name = (
                    f"{label} {sensor}"
                    if "ECG" in sensor.upper() or sensor.upper() == "RAW"
                    else f"{sensor} {label}"
                )
                columns[offset + device["column"].index(label)] = name
            offset += len(device["column"])
        return Preamble(float(devices[0]["sampling rate"]), columns=columns)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(path, "has a damaged OpenSignals header") from error
