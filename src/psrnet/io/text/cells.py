"""The cells of delimited text: what parts them, and how numbers, times and missing values are written."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from psrnet.io.units import millivolts_per_unit, seconds_per_unit

#: As a delimiter: the whole line is one cell.
NO_DELIMITER = "\x1f"
_JUDGED_ROWS = 200
_DIGIT = re.compile(r"\d")
_MISSING = re.compile(
    r"|-{1,2}|[.?]|n/?a|<na>|nat|null|none|missing|#[\w/]+[!?]?"
    r"|!+|(?:leads?|electrodes?)[ _-]?(?:are )?(?:off|disconnected)(?: detected)?[!.]*|lo[-+]?|ovf",
    re.IGNORECASE,
)
_TIMESTAMP = re.compile(
    r"(?:[^:]*[\sT_])?\[?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,:]\d+)?)"
    r"\s*([ap]m)?\s*(?:Z|UTC|([+-]\d\d):?(\d\d)?)?(?: [\d/]+)?\]?",
    re.IGNORECASE,
)
_PLAIN_SIGNS = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u00a0": None,
        "\u202f": None,
        "\u066b": ".",
        "\u200e": None,
        "\u200f": None,
    }
)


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
            if is_missing(cell):
                return math.nan
            raise

    def value_or_none(self, cell: str) -> float | None:
        try:
            return self.parse(cell)
        except ValueError:
            return None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_empty_row(line: str) -> bool:
    """Blank, bare delimiters or a comment. A lone `""` is how pandas writes a missing sample."""
    line = line.strip()
    return (not line.strip(',;|\t "\0\x1a') and line != '""') or line.startswith(("# ", "```"))


def some_rows(lines: Sequence[str]) -> list[str]:
    """Evenly spread rows with a digit in them."""
    rows = list(filter(_DIGIT.search, lines))
    return [row for row in rows[:: len(rows) // _JUDGED_ROWS + 1] if not is_empty_row(row)]


def delimiter_of(rows: Sequence[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "0", row) for row in rows]
    for delimiter in "\t;|":
        if sum(delimiter in row.lstrip(" ") for row in bare) > len(bare) / 2:
            return delimiter
    if sum(_is_spaced(row) for row in bare) > len(bare) / 2:
        return " "
    return "," if sum("," in row for row in bare) > len(bare) / 2 else NO_DELIMITER


def _is_spaced(row: str) -> bool:
    cells = row.split()
    cells = cells[1:] if cells and re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cells[0][:40]) else cells  # A date.
    number = r"[-+]?[\d:]*[.,]?\d+(?:[eE][-+]?\d+)?"
    return len(cells) > 1 and all(re.fullmatch(number, cell[:40]) for cell in cells[:2])


def rises(cells: Sequence[Sequence[str]], position: int) -> bool:
    values = [CellStyle().value_or_none(row[position]) or 0.0 for row in cells if position < len(row)]
    return sum(later > earlier for earlier, later in pairwise(values)) > 0.9 * max(len(values) - 1, 1)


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
