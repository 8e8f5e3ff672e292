"""How a text file is laid out, judged from its first lines: delimiter, header, and where samples start."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Literal

from psrnet.errors import InputError
from psrnet.io.leads import names_ecg
from psrnet.io.table import names_time
from psrnet.io.text_cells import CellStyle, split_cells, style_of
from psrnet.io.text_preamble import Preamble, is_personal, is_statement, read_preamble
from psrnet.io.units import millivolts_per_unit, seconds_per_unit, words

DecimalMark = Literal["point", "comma"]

#: As a delimiter: the whole line is one cell.
_NO_DELIMITER = "\x1f"
_MAX_COLUMNS = 512
_JUDGED_ROWS = 200
#: After this many rows of samples, no later line can be a header.
_SETTLED_ROWS = 5
_DIGIT = re.compile(r"\d")
_SPLIT_NUMBER = re.compile(r'"?([-+\u2212]?\d+)"?(?:[,;\t] ?"?(\d+(?:[eE][-+]?\d+)?)"?)?(?:[,;\t][^\d]*)?')


@dataclass(frozen=True)
class Layout:
    """`styles` and `labels` cover the columns that hold numbers or times, by position.

    With `split_decimals`, the first two cells of a row are one number that its decimal comma cut in two.
    """

    delimiter: str
    first_row: int
    styles: dict[int, CellStyle]
    labels: dict[int, str]
    fs: float | None
    split_decimals: bool


def is_empty_row(line: str) -> bool:
    """Blank, bare delimiters or a comment. A lone `""` is how pandas writes a missing sample."""
    line = line.strip()
    return (not line.strip(',;|\t "\0\x1a') and line != '""') or line.startswith(("# ", "```"))


def find_layout(path: Path, lines: Sequence[str], decimal: DecimalMark | None) -> Layout:
    # The later lines are the surest to be samples. They show where samples start, and then all are judged.
    rows = _some_rows(lines)
    rows = rows[len(rows) // 2 :]
    delimiter = _delimiter(rows)
    first_row = _first_row(lines, delimiter, _styles(path, [split_cells(row, delimiter) for row in rows]))
    if first_row is None:
        raise InputError(path, "holds no column of numbers, so no samples")
    rows = _some_rows(lines[first_row:])
    cells = [split_cells(row, delimiter) for row in rows]
    styles = _styles(path, cells)

    header, first_row = _header(lines, first_row, delimiter)
    if any(map(is_personal, lines[:first_row])) and re.search(r"\d{4}", "".join(header)):
        header = []  # Column names appear in messages, and this may be a date of birth.
    preamble = read_preamble(path, lines[:first_row])
    names = [name for name in header if name]
    if preamble.columns:
        labels = {at: label for at, label in preamble.columns.items() if at in styles}
    elif _has_split_decimals(path, rows, delimiter, names, preamble, decimal):
        label = _lone_label(names[0] if len(names) == 1 else "", preamble)
        return Layout(delimiter, first_row, {0: CellStyle()}, {0: label}, preamble.fs, True)
    else:
        header = _aligned(path, header, cells, delimiter)
        labels = {at: " ".join([*header[at : at + 1], styles[at].unit]).strip() for at in styles}
        channels = [at for at in labels if not names_time(labels[at]) and not styles[at].timestamps]
        if len(channels) == 1:
            labels[channels[0]] = _lone_label(labels[channels[0]], preamble)
    return Layout(delimiter, first_row, {at: styles[at] for at in labels}, labels, preamble.fs, False)


def _some_rows(lines: Sequence[str]) -> list[str]:
    """Evenly spread rows with a digit in them."""
    rows = list(filter(_DIGIT.search, lines))
    return [row for row in rows[:: len(rows) // _JUDGED_ROWS + 1] if not is_empty_row(row)]


def _styles(path: Path, cells: Sequence[Sequence[str]]) -> dict[int, CellStyle]:
    if max(map(len, cells), default=0) > _MAX_COLUMNS:
        raise InputError(path, f"has more than {_MAX_COLUMNS} columns; save it with one sample a line")
    columns = zip_longest(*cells, fillvalue="")
    return {at: style for at, column in enumerate(columns) if (style := style_of(column))}


def _delimiter(rows: Sequence[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "0", row) for row in rows]
    for delimiter in "\t;|":
        if sum(delimiter in row.lstrip(" ") for row in bare) > len(bare) / 2:
            return delimiter
    if sum(_is_spaced(row) for row in bare) > len(bare) / 2:
        return " "
    return "," if sum("," in row for row in bare) > len(bare) / 2 else _NO_DELIMITER


def _is_spaced(row: str) -> bool:
    cells = row.split()
    cells = cells[1:] if cells and re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cells[0][:40]) else cells  # A date.
    number = r"[-+]?[\d:]*[.,]?\d+(?:[eE][-+]?\d+)?"
    return len(cells) > 1 and all(re.fullmatch(number, cell[:40]) for cell in cells[:2])


def _is_sample_row(cells: Sequence[str], styles: dict[int, CellStyle]) -> bool:
    values = [style.value_or_none(cells[at]) for at, style in styles.items() if at < len(cells)]
    return None not in values and any(value is not None and not math.isnan(value) for value in values)


def _names_columns(cells: Sequence[str]) -> bool:
    return any(names_ecg(cell) or names_time(cell) for cell in cells[:_MAX_COLUMNS] if len(cell) < 60)


def _first_row(lines: Sequence[str], delimiter: str, styles: dict[int, CellStyle]) -> int | None:
    first, count = None, 0
    for number, line in enumerate(lines if styles else []):
        if is_empty_row(line):
            continue
        cells = split_cells(line, delimiter)
        if is_statement(line):
            first, count = None, 0
        elif _is_sample_row(cells, styles):
            if count == 0 and _are_default_names(cells, "".join(lines[number + 1 : number + 2])):
                continue
            first, count = number if first is None else first, count + 1
            if count == _SETTLED_ROWS:
                break
        elif _names_columns(cells):
            first, count = None, 0  # What looked like samples was a year or a number in the title.
    return first


def _are_default_names(cells: list[str], next_line: str) -> bool:
    """pandas calls unnamed columns `0,1`, or `,0,1` after an index."""
    numbers = [str(number) for number in range(len(cells))]
    return len(cells) > 1 and (
        cells == ["", *numbers[:-1]] or (cells == numbers and next_line.startswith(("0.0,", "-")))
    )


def _header(lines: Sequence[str], first_row: int, delimiter: str) -> tuple[list[str], int]:
    """The column names, with a row of units merged in, and the first row below them."""
    units: list[str] = []
    for number in reversed(range(first_row)):
        line = lines[number].strip(" \n")
        if not line.strip(',;|\t "') and line != '""':
            continue
        cells = _header_cells(line, delimiter)
        if is_statement(line) or (is_personal(line) and not (len(cells) > 2 and _names_columns(cells))):
            break
        values = [CellStyle().value_or_none(cell) for cell in split_cells(line, delimiter)]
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
    return bool(
        re.fullmatch(r"\W*(?:|units?|a\.?u\.?|adu|counts?|bpm|g|mmhg|(?:hh:)?mm:ss\S*)\W*", cell.lower())
    )


def _is_spoilt_row(cells: Sequence[str], values: Sequence[float | None], line_above: str) -> bool:
    """A row of samples whose values are all missing, or that has a word in it, is no header."""
    if None not in values:
        return not any(cell.isdigit() for cell in cells)
    if not any(cells[1:]):
        return bool(re.search(r"\d[.,]\d+$", cells[0])) and _names_columns([line_above.strip()])
    all_have_digits = all(_DIGIT.search(cell) for cell in cells if cell)
    return (
        all_have_digits
        and any(value is not None and math.isfinite(value) for value in values)
        and not _names_columns(cells)
    )


def _aligned(path: Path, header: list[str], cells: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    """The header, if it names each column. A shorter line may be a title, or lack the index's name."""
    widths = Counter(max((at + 1 for at, cell in enumerate(row) if cell), default=0) for row in cells)
    width = max(widths, key=widths.__getitem__, default=0)
    if len(header) >= width or not header:
        return header
    if len(header) == width - 1 and _rises(cells, 0) and (names_ecg(header[0]) or _rises(cells, 1)):
        return ["", *header]
    if len(header) < 2 or not _names_columns(header):
        return []
    if delimiter != "," or any("." in cell for row in cells for cell in row):
        return header
    raise InputError(
        path,
        f"has {len(header)} column names over rows of {width} values; "
        "if its commas are also decimal marks, save it with semicolons",
    )


def _rises(cells: Sequence[Sequence[str]], position: int) -> bool:
    values = [CellStyle().value_or_none(row[position]) or 0.0 for row in cells if position < len(row)]
    return sum(later > earlier for earlier, later in pairwise(values)) > 0.9 * max(len(values) - 1, 1)


def _lone_label(label: str, preamble: Preamble) -> str:
    """The label of a lone channel, completed by the lead and unit stated above the table."""
    return label if not preamble.label or millivolts_per_unit(label) else f"ECG {preamble.label}"


def _has_split_decimals(
    path: Path,
    rows: Sequence[str],
    delimiter: str,
    header: Sequence[str],
    preamble: Preamble,
    decimal: DecimalMark | None,
) -> bool:
    """Whether `-180,596` is one number or two."""
    found = [match for row in rows if (match := _SPLIT_NUMBER.fullmatch(row.strip()))]
    fractions = [match[2] for match in found if match[2]]
    if delimiter == _NO_DELIMITER or len(found) < 0.8 * len(rows) or len(fractions) < len(found) / 2:
        return False
    if decimal is not None:
        return decimal == "comma" and delimiter == ","
    if len(header) > 1 or _rises([match.groups() for match in found], 0):
        return False
    if preamble.fs is not None and preamble.label:
        return True  # A watch's export, which a spreadsheet may since have given another delimiter.
    if delimiter != ",":
        return False
    has_telling_zero = any(match[1] == "-0" or re.match(r"0\d", match[2] or "") for match in found)
    if has_telling_zero or (len(header) == 1 and len(words(header[0])) <= 3):
        return True
    raise InputError(
        path, "has lines that could be one number with a decimal comma, or two; say which with --decimal"
    )
