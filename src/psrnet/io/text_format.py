"""Delimited text, read a block at a time so that memory holds the samples and not the file."""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.decoding import open_text
from psrnet.io.heartprint_format import HEARTPRINT_FS, HEARTPRINT_LINES, heartprint_signal
from psrnet.io.limits import check_bytes, check_samples
from psrnet.io.record import Record
from psrnet.io.table import Column, Table, record_from_table
from psrnet.io.text_cells import CellStyle, split_cells
from psrnet.io.text_layout import DecimalMark, Layout, find_layout, is_empty_row

_MAX_GIBIBYTES = 8
_TOTAL = re.compile(r'\s*"?(?:total|sum|summe|mean|average|min|max)"?[,;\t]', re.IGNORECASE)
_FOOTER_LINES = 8
_BLOCK_CHARACTERS = 1 << 20
#: A line that is not plain numbers sends this many through the slow parser.
_BATCH_LINES = 2000
#: Enough rows to tell a clock from a signal, and to try the clock where there is one.
_START_ROWS, _LONE_START_ROWS = 2000, 100


def read_text(
    path: Path, fs: float | None, leads: Sequence[str] | None, decimal: DecimalMark | None
) -> Record:
    check_bytes(path, _MAX_GIBIBYTES)
    _, first_block = next(_blocks(path), (0, []))
    if not any(line.strip() for line in first_block):
        raise InputError(path, "is empty")
    layout = find_layout(path, first_block, decimal)
    rows = first_block[layout.first_row :][: _START_ROWS if len(layout.styles) > 1 else _LONE_START_ROWS]
    start = [split_cells(line, layout.delimiter) for line in rows if not is_empty_row(line)]
    columns = {
        at: Column(
            layout.labels[at],
            np.array([style.value_or_none(cells[at]) for cells in start if at < len(cells)], float),
            style.timestamps,
        )
        for at, style in layout.styles.items()
    }
    table = Table(path, columns, partial(_load, path, layout), layout.fs)
    if (
        len(columns) == 1
        and layout.fs is None
        and HEARTPRINT_LINES <= len(first_block) <= 2 * HEARTPRINT_LINES
    ):
        signal = heartprint_signal(table.load(list(columns))[0])
        if signal is not None:
            table = replace(
                table, load=lambda positions: [signal.copy() for _ in positions], fs=HEARTPRINT_FS
            )
    return record_from_table(table, fs, leads)


def _blocks(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Whole lines, and how many came before them."""
    with open_text(path) as handle:
        before = 0
        while block := handle.read(_BLOCK_CHARACTERS):
            rest = handle.readline(_BLOCK_CHARACTERS)
            if len(rest) == _BLOCK_CHARACTERS:
                raise InputError(
                    path, "has a line of over a million characters; save it with one sample a line"
                )
            lines = (block + rest).removesuffix("\n").split("\n")
            yield before, lines
            before += len(lines)


def _batches(path: Path, first_row: int) -> Iterator[tuple[int, list[str]]]:
    for before, lines in _blocks(path):
        # A spreadsheet's totals would pass for samples when their label is in a column that is not read.
        lines[-_FOOTER_LINES:] = ["" if _TOTAL.match(line) else line for line in lines[-_FOOTER_LINES:]]
        for start in range(max(first_row - before, 0), len(lines), _BATCH_LINES):
            yield before + start, lines[start : start + _BATCH_LINES]


def _load(path: Path, layout: Layout, positions: list[int]) -> list[np.ndarray]:
    columns = [array("d") for _ in positions]
    unreadable: int | None = None
    for before, lines in _batches(path, layout.first_row):
        values = _parse_plain(lines, layout, positions) if unreadable is None else None
        if values is None:
            rows = []
            for number, line in enumerate(lines, before + 1):
                if is_empty_row(line):
                    continue
                row = _parse_row(line, layout, positions)
                if row is None:
                    unreadable = unreadable or number  # Harmless if it proves to be a footer.
                elif unreadable is None:
                    rows.append(row)
                elif not all(map(math.isnan, row)):
                    # The line is not quoted, as it could hold a name.
                    raise InputError(path, f"line {unreadable:,} has text where a number should be")
            values = np.array(rows, float).reshape(-1, len(positions))
        for column, part in zip(columns, values.T, strict=True):
            column.frombytes(part.tobytes())
        check_samples(path, len(columns[0]) * max(len(columns) - 1, 1))
    loaded = [np.frombuffer(column) for column in columns]
    for position, values in zip(positions, loaded, strict=True):
        if layout.styles[position].timestamps:
            _unwrap(values)
    return loaded


def _parse_plain(lines: list[str], layout: Layout, positions: list[int]) -> np.ndarray | None:
    """NumPy's fast parser, or None for a block with anything unusual in it."""
    if not any(map(str.strip, lines)):
        return None
    has_thousands = any(layout.styles[at].thousands for at in positions)
    if layout.split_decimals or (layout.delimiter != "," and not has_thousands):
        mark = layout.delimiter if layout.split_decimals else ","
        lines = "\n".join(lines).replace(mark, ".").split("\n")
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
    cells = split_cells(line, layout.delimiter)
    if layout.split_decimals and len(cells) > 1 and re.match(r"\d", cells[1]):
        cells = [f"{cells[0]}.{cells[1]}"]
    try:
        return [layout.styles[at].parse(cells[at]) if at < len(cells) else math.nan for at in positions]
    except ValueError:
        return None


def _unwrap(seconds: np.ndarray) -> None:
    """Carry times of day past midnight, and `59:59.9` past the hour."""
    for row in np.flatnonzero(np.diff(seconds) < -3000)[:100]:
        fall = seconds[row] - seconds[row + 1]
        if fall > 43_200 or fall < 3600:
            seconds[row + 1 :] += 86_400 if fall > 43_200 else 3600
