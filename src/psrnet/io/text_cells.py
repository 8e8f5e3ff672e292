"""Single cells of delimited text: numbers, clock times and marks for a missing value."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from psrnet.io.units import millivolts_per_unit, seconds_per_unit

_MISSING = re.compile(r"|-{1,2}|[.?]|n/?a|<na>|nat|null|none|missing|#[\w/]+[!?]?", re.IGNORECASE)
_TIMESTAMP = re.compile(
    r"(?:[^:]*[\sT_])?\[?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,:]\d+)?)"
    r"\s*([ap]m)?\s*(?:Z|UTC|([+-]\d\d):?(\d\d)?)?(?: [\d/]+)?\]?",
    re.IGNORECASE,
)
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": None, "\u202f": None})


@dataclass(frozen=True)
class CellStyle:
    """How the cells of one column are written. `unit` is typed after each number."""

    timestamps: bool = False
    thousands: str = ""
    unit: str = ""

    def parse(self, cell: str) -> float:
        """The number, or seconds since midnight; NaN if missing. Raises `ValueError` for anything else."""
        try:
            if self.timestamps:
                return _seconds(cell)
            digits = cell.removesuffix(self.unit).replace(self.thousands, "")
            if not digits.isascii():
                digits = unicodedata.normalize("NFKC", digits.translate(_PLAIN_SIGNS))
            return float(digits.replace(",", "."))
        except ValueError:
            if _MISSING.fullmatch(cell.strip()):
                return math.nan
            raise

    def value_or_none(self, cell: str) -> float | None:
        try:
            return self.parse(cell)
        except ValueError:
            return None


def split_cells(line: str, delimiter: str) -> list[str]:
    """A space as `delimiter` stands for any run of white space."""
    line = line.rstrip("\n").replace("\0", "")
    if '"' in line:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip().strip("'") for cell in cells]


def style_of(cells: Sequence[str]) -> CellStyle | None:
    """The style of a column, or None if it holds words or nothing."""
    filled = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    numbers = CellStyle(thousands=_thousands_mark(filled), unit=_typed_unit(filled))
    for style in (numbers, CellStyle(timestamps=True)):
        # A low bar: a column that is partly unreadable must be reported, not passed over.
        if sum(style.value_or_none(cell) is not None for cell in filled) > 0.2 * len(filled):
            return style
    return None


def _typed_unit(cells: Sequence[str]) -> str:
    found = re.search(r"\d\s?([^\W\d]{1,3})$", cells[-1]) if cells else None
    return found[1] if found and (seconds_per_unit(found[1]) or millivolts_per_unit(found[1])) else ""


def _thousands_mark(cells: Sequence[str]) -> str:
    """Beside 987, the mark in 1,024 groups digits; so does the first of the two in 1.024,5."""
    for mark, other in (",.", ".,"):
        marked = [cell for cell in cells if mark in cell]
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d+)?")
        if not marked or not all(grouped.fullmatch(cell) for cell in marked):
            continue
        hundreds = sum(bool(re.fullmatch(r"[-+]?\d{3}", cell)) for cell in cells)
        if hundreds > 0.02 * len(cells) or any(other in cell or cell.count(mark) > 1 for cell in marked):
            return mark
    return ""


def _seconds(cell: str) -> float:
    """Only the time of day is read, so the order of day and month does not matter."""
    found = _TIMESTAMP.fullmatch(cell[:80])
    if not found:
        raise ValueError("not a time")
    hours, minutes, seconds, half, zone_hours, zone_minutes = found.groups()
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    zone = int(zone_hours) * 60 + int(zone_hours[0] + (zone_minutes or "0")) if zone_hours else 0
    return (hour * 60 + int(minutes) - zone) * 60 + float(seconds.replace(",", ".").replace(":", "."))
