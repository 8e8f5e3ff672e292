"""The names of a table's columns, among the lines above its first row of samples."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.columns import names_time
from psrnet.io.leads import names_ecg
from psrnet.io.limits import MAX_CHANNELS
from psrnet.io.text.cells import CellStyle, is_empty_row, rises, split_cells
from psrnet.io.text.preamble import is_personal, is_statement
from psrnet.io.units import millivolts_per_unit, seconds_per_unit, words

_OTHER_UNIT = re.compile(
    r"\W*(?:|(?:no[ _]?)?units?|a\.?u\.?|adu|counts?|bpm|g|mmhg"
    r"|(?:[ymd/.-]+ )?(?:hh:)?mm:ss\S*(?: [ymd/.-]+)?)\W*"
)
_FARTHEST_NAMES = 12


def find_header(
    lines: Sequence[str], first_row: int, delimiter: str, positions: Collection[int]
) -> tuple[list[str], int]:
    """The names, with their units, of the columns at `positions`; and the first row below them."""
    header, first_row = _last_header(lines, first_row, delimiter)
    if len(positions) > 1 and not any(map(names_ecg, header[:MAX_CHANNELS])):
        header = _names_further_up(lines[:first_row][-_FARTHEST_NAMES:], delimiter, positions) or header
    if any(map(is_personal, lines[:first_row])) and re.search(r"\d{4}", "".join(header)):
        header = []  # Column names appear in messages, and this may be a date of birth.
    return header, first_row


def names_columns(cells: Sequence[str]) -> bool:
    return any(names_ecg(cell) or names_time(cell) for cell in cells[:MAX_CHANNELS] if len(cell) < 60)


def is_count_row(cells: Sequence[str], next_line: str) -> bool:
    """`,3000,3000` with no time, or `3000,3000` above fractions, says how many samples each column has."""
    counts = [cell.removesuffix(" samples") for cell in cells if cell]
    if len(cells) < 2 or len(set(counts)) != 1 or not re.fullmatch(r"[1-9]\d{2,8}", counts[0]):
        return False
    if not cells[0]:
        return next_line[:1].isdigit()
    return len(counts) > 1 and bool(re.search(r"\d\.\d", next_line))


def _names_further_up(lines: Sequence[str], delimiter: str, positions: Collection[int]) -> list[str]:
    """A row that names an ECG, if only rows of units, ranges and the like lie beneath it."""
    beneath: list[list[str]] = []
    for line in reversed(lines):
        cells = _header_cells(line.strip(" "), delimiter)[:MAX_CHANNELS]
        if is_empty_row(line.removeprefix("# ")) or is_statement(line):
            beneath += [cells] * (len(cells) > max(max(positions), 2))  # Such as `Unit,V,uV`.
            continue
        names_all = all(at < len(cells) and (cells[at] or at == 0) for at in positions)
        if (
            names_all
            and len(cells) <= max(positions) + 3
            and any(map(names_ecg, cells))
            and not is_personal(line)
        ):
            remarks = zip_longest(*beneath, fillvalue="")
            return [
                " ".join([name, *filter(_tells_scale, column)])
                for name, column in zip_longest(cells, remarks, fillvalue="")
            ]
        if not _describes_columns(cells):
            break
        beneath.append(cells)
    return []


def _tells_scale(cell: str) -> bool:
    is_unit = len(words(cell)) == 1 and (millivolts_per_unit(cell) or seconds_per_unit(cell))
    return bool(is_unit) or cell.upper() == "RAW" or (names_time(cell) and len(words(cell)) == 1)


def _describes_columns(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    are_alike = len(filled) > 1 and len(set(filled[1:])) == 1 and (len(filled) > 2 or filled[0] == filled[1])
    are_numbers = all(re.match(r"[-+]?\d", cell) for cell in filled[1:])
    has_unit = any(millivolts_per_unit(cell) for cell in filled if len(cell) < 12)
    return (
        are_alike or are_numbers or has_unit or {cell.upper() for cell in filled} <= {"RAW", "CAL", "UNCAL"}
    )


def _last_header(lines: Sequence[str], first_row: int, delimiter: str) -> tuple[list[str], int]:
    """The column names, with a row of units merged in, and the first row below them."""
    units: list[str] = []
    for number in reversed(range(first_row)):
        line = lines[number].strip(" \n")
        if not line.strip(',;|\t "') and line != '""':
            continue
        cells = _header_cells(line, delimiter)
        if is_statement(line) or (is_personal(line) and not (len(cells) > 2 and names_columns(cells))):
            break
        values = [CellStyle().value_or_none(cell) for cell in split_cells(line, delimiter)]
        if is_count_row(cells, "".join(lines[number + 1 : number + 2])):
            continue
        if not units and any(cells) and all(map(_is_unit, cells)):
            units = cells
        elif not units and _is_spoilt_row(cells, values, lines[number - 1] if number else ""):
            first_row = number
        else:
            return [" ".join(pair).strip() for pair in zip_longest(cells, units, fillvalue="")], first_row
    return units, first_row


def _header_cells(line: str, delimiter: str) -> list[str]:
    line = line.removeprefix("# ").removeprefix("% ")
    if delimiter == " ":
        line = re.sub(r"\s+(?=[\[(])", "", line)
    return split_cells(line, delimiter)


def _is_unit(cell: str) -> bool:
    if len(words(cell)) == 1 and (millivolts_per_unit(cell) or seconds_per_unit(cell)):
        return True
    return "!" not in cell and bool(_OTHER_UNIT.fullmatch(cell[:100].lower()))


def _is_spoilt_row(cells: Sequence[str], values: Sequence[float | None], line_above: str) -> bool:
    """A row of samples whose values are all missing, or that has a word in it, is no header."""
    if None not in values:
        return not any(cell.isdigit() for cell in cells)
    if not any(cells[1:]):
        return bool(re.search(r"\d[.,]\d+$", cells[0])) and names_columns([line_above.strip()])
    all_have_digits = all(re.search(r"\d", cell) for cell in cells if cell)
    return (
        all_have_digits
        and any(value is not None and math.isfinite(value) for value in values)
        and not names_columns(cells)
    )


def aligned(path: Path, header: list[str], cells: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    """The header, if it names each column. A shorter line may be a title, or lack the index's name."""
    widths = Counter(max((at + 1 for at, cell in enumerate(row) if cell), default=0) for row in cells)
    width = max(widths, key=widths.__getitem__, default=0)
    if len(header) >= width or not header:
        return header
    if len(header) == width - 1 and rises(cells, 0) and (names_ecg(header[0]) or rises(cells, 1)):
        return ["", *header]
    if len(header) < 2 or not names_columns(header):
        return []
    if delimiter != "," or any("." in cell for row in cells for cell in row):
        return header
    raise InputError(
        path,
        f"has {len(header)} column names over rows of {width} values; "
        "if its commas are also decimal marks, save it with semicolons",
    )
