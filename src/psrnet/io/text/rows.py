"""The rows of a text file as columns of numbers, once its layout is known."""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from psrnet.errors import InputError
from psrnet.io.columns import Column
from psrnet.io.leads import names_other_signal
from psrnet.io.limits import check_samples
from psrnet.io.table import START_ROWS, Table
from psrnet.io.text.cells import CellStyle, is_empty_row, split_cells
from psrnet.io.text.layout import Layout
from psrnet.io.text.lines import Lines

#: Keeps some of a batch's lines, and puts a blank for each of the others.
RowFilter = Callable[[list[str]], list[str]]

_TOTAL = re.compile(r'\s*"?(?:total|sum|summe|mean|average|min|max)"?[,;\t]', re.IGNORECASE)
_OTHER_READING = re.compile(r"(?:[\d:.]+\t)?([^\W\d][\w ]{0,20}?) ?[:=] ?[\d.]+ ?\w{0,4}")
_FOOTER_LINES = 8
#: A line that is not plain numbers sends this many through the slow parser.
_BATCH_LINES = 2000
_LONE_START_ROWS = 100


class TextAmongSamples(InputError):
    """`line` is not quoted in the message, as it could hold a name."""

    line = ""


def table_of(source: Lines, layout: Layout, rows: Sequence[str], keep: RowFilter | None = None) -> Table:
    """`rows` are the first rows of samples."""
    rows = rows[: START_ROWS if len(layout.styles) > 1 else _LONE_START_ROWS]
    start = [split_cells(line, layout.delimiter) for line in rows if not is_empty_row(line)]
    columns = {
        at: Column(
            layout.labels[at],
            np.array([style.value_or_none(cells[at]) if at < len(cells) else None for cells in start], float),
            style.timestamps,
            layout.unit,
            layout.aliases.get(at, ""),
        )
        for at, style in layout.styles.items()
    }
    return Table(source.path, columns, partial(_load, source, layout, keep), layout.rate)


def batches(source: Lines, first_row: int) -> Iterator[tuple[int, list[str]]]:
    for before, lines in source.blocks():
        # A spreadsheet's totals would pass for samples when their label is in a column that is not read.
        lines[-_FOOTER_LINES:] = ["" if _TOTAL.match(line) else line for line in lines[-_FOOTER_LINES:]]
        for start in range(max(first_row - before, 0), len(lines), _BATCH_LINES):
            yield source.start + before + start, lines[start : start + _BATCH_LINES]


def _load(source: Lines, layout: Layout, keep: RowFilter | None, positions: list[int]) -> list[np.ndarray]:
    columns = [array("d") for _ in positions]
    unreadable: TextAmongSamples | None = None
    for before, lines in batches(source, layout.first_row):
        lines = keep(lines) if keep else lines
        values = _parse_plain(lines, layout, positions) if unreadable is None else None
        if values is None:
            rows = []
            for number, line in enumerate(lines, before + 1):
                if is_empty_row(line) or _is_other_reading(line):
                    continue
                row = _parse_row(line, layout, positions)
                if row is None and unreadable is None:  # Harmless if it proves to be a footer.
                    unreadable = TextAmongSamples(
                        source.path, f"line {number:,} has text where a number should be"
                    )
                    unreadable.line = line
                elif row is not None and unreadable is None:
                    rows.append(row)
                elif row is not None and unreadable is not None and not all(map(math.isnan, row)):
                    raise unreadable
            values = np.array(rows, float).reshape(-1, len(positions))
        for column, part in zip(columns, values.T, strict=True):
            column.frombytes(part.tobytes())
        check_samples(source.path, len(columns[0]) * max(len(columns) - 1, 1))
    loaded = [np.frombuffer(column) for column in columns]
    for position, values in zip(positions, loaded, strict=True):
        if layout.styles[position].timestamps:
            unwrap_times_of_day(values)
    return loaded


def _is_other_reading(line: str) -> bool:
    """`BPM: 72`, which a sketch prints now and then between its samples."""
    found = (":" in line or "=" in line) and _OTHER_READING.fullmatch(line.strip())
    return bool(found and names_other_signal(found[1]))


def _parse_plain(lines: list[str], layout: Layout, positions: list[int]) -> np.ndarray | None:
    """NumPy's fast parser, or None for a block with anything unusual in it."""
    if not any(map(str.strip, lines)):
        return None
    has_thousands = any(layout.styles[at].thousands for at in positions)
    if layout.split_decimals or (layout.delimiter != "," and not has_thousands):
        mark = layout.delimiter if layout.split_decimals else ","
        if mark in (text := "\n".join(lines)):
            lines = text.replace(mark, ".").split("\n")
    converters: dict[int | str, Callable[[str], float]] = {
        at: layout.styles[at].parse for at in positions if layout.styles[at] != CellStyle()
    }
    try:
        return np.loadtxt(
            lines,
            delimiter=None if layout.delimiter == " " else layout.delimiter,
            usecols=positions,
            converters=converters or None,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None


def _parse_row(line: str, layout: Layout, positions: list[int]) -> list[float] | None:
    cells = split_cells(re.sub(r"(?<=\d)\s+#[*\d]* .*", "", line) if "#" in line else line, layout.delimiter)
    if layout.split_decimals and len(cells) > 1 and re.match(r"\d", cells[1]):
        cells = [f"{cells[0]}.{cells[1]}"]
    try:
        return [layout.styles[at].parse(cells[at]) if at < len(cells) else math.nan for at in positions]
    except ValueError:
        return None


def unwrap_times_of_day(seconds: np.ndarray) -> None:
    """Carry times of day past midnight, and `59:59.9` past the hour."""
    for row in np.flatnonzero(np.diff(seconds) < -3000)[:100]:
        fall = seconds[row] - seconds[row + 1]
        ends_an_hour = fall < 3600 and seconds[0] < 3600
        # After a wild stamp the clock falls back to where it was; after midnight it does not.
        is_return = np.any(np.abs(seconds[max(row - START_ROWS, 0) : row] - seconds[row + 1]) < 60)
        if (fall > 43_200 or ends_an_hour) and not is_return:
            seconds[row + 1 :] += 86_400 if fall > 43_200 else 3600
