"""Tables with many samples in one cell: a row is a whole recording, or a packet from a Bluetooth sensor."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.columns import Column, names_time
from psrnet.io.counter import names_counter
from psrnet.io.decoding import open_text
from psrnet.io.devices import fitbit, withings
from psrnet.io.leads import names_ecg
from psrnet.io.limits import MAX_CHANNELS, check_samples, is_plausible_rate
from psrnet.io.rate import Rate, names_rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.table import START_ROWS, Table, record_from_table
from psrnet.io.text.cells import CellStyle, is_empty_row, split_cells, style_of
from psrnet.io.text.preamble import Preamble, is_personal, is_statement, read_preamble
from psrnet.io.text.rows import unwrap_times_of_day
from psrnet.io.units import seconds_per_unit, words

_DEVICES = (withings, fitbit)
_MAX_ROW_CHARACTERS = 1 << 24
_JUDGED_ROWS = 40
#: Fewer samples in each of many rows are packets of one recording.
SHORTEST_RECORDING = 600
_ENCLOSED = re.compile(r'"([^"]*+)"|(\[[^\]\[]*+\])')
LIST = re.compile(
    r"[\s\[({]*+(?:(?:[-+]?[\d.]++(?:e[-+]?\d++)?|nan|null|none)[\s,;|]++){7}[-+\d.n]", re.IGNORECASE
)
_NUMBER_CELL = re.compile(r'(?:^|[,;\t])[ "]*+[-\d]')
_HELD_PLACE = "\ue000"


@dataclass(frozen=True)
class Packing:
    """`lists` are the columns that hold lists of samples, from row `first_row` on."""

    delimiter: str
    header: list[str]
    first_row: int
    lists: list[int]
    are_packets: bool
    preamble: Preamble

    def label(self, position: int) -> str:
        return self.header[position] if position < len(self.header) else ""


def find_packing(path: Path) -> Packing | None:
    with open_text(path) as handle:
        start = handle.read(1 << 18)
    lines = start.split("\n", _JUDGED_ROWS)[:_JUDGED_ROWS]
    first_row = next(
        (at for at, line in enumerate(lines) if _has_list(line, lines[:at], lines[at + 1 : at + 3])), None
    )
    if first_row is None:
        return None
    above = lines[:first_row]
    names = _names_line(above)
    delimiter = _delimiter(names or _ENCLOSED.sub("", lines[first_row]))
    header = [] if is_personal(names) and re.search(r"\d{4}", names) else split_cells(names, delimiter)
    rows = [_cells(row, delimiter) for row in islice(rows_of(path, first_row), _JUDGED_ROWS)]
    packed = [row for row in rows if any(map(LIST.match, row))]
    lists = sorted({at for row in packed for at, cell in enumerate(row) if LIST.match(cell)})
    longest = max(
        (len(re.findall(r"[\d.]+", row[at][:50_000])) for row in packed for at in lists if at < len(row)),
        default=0,
    )
    described = (device.describe_rows([name.lower() for name in header]) for device in _DEVICES)
    preamble = next(filter(None, described), None) or read_preamble(above)
    packing = Packing(delimiter, header, first_row, lists, longest < SHORTEST_RECORDING, preamble)
    if not packing.are_packets:
        # In a header above a table of samples, a list is a filter's coefficients or the like.
        return packing if sum(map(_is_plain_row, rows)) < 5 else None
    has_own_ecg = any(names_ecg(name) for at, name in enumerate(header) if at not in lists)
    is_table = len(packed) < max(0.9 * len(rows), 4) or has_own_ecg
    return None if is_table or not _paces(packing, packed) else packing


def read_packed(path: Path, packing: Packing, request: Request) -> Record:
    split = (_cells(row, packing.delimiter) for row in rows_of(path, packing.first_row))
    rows = (row for row in split if any(map(LIST.match, row)))
    if packing.are_packets:
        request.choose_recording(path, 1)
        return record_from_table(_packets(path, packing, rows), request)
    count, cells = 0, []
    for count, row in enumerate(rows, 1):
        if count == (request.recording or 1):
            cells = row
    _, notes = request.choose_recording(path, count)
    lists = {
        at: samples_in(path, cells[at]) for at in packing.lists if at < len(cells) and LIST.match(cells[at])
    }
    length = max(map(len, lists.values()))
    lists = {at: values for at, values in lists.items() if len(values) == length}
    return record_from_table(replace(_table(path, packing, lists, cells), notes=notes), request)


def _names_line(above: list[str]) -> str:
    # Between the names and the first list may lie the rows of recordings that failed.
    wordy = (line for line in reversed(above) if not _NUMBER_CELL.search(line))
    return next((line for line in wordy if not is_empty_row(line) and not is_statement(line)), "")


def _delimiter(line: str) -> str:
    return max(",;\t|", key=line.count)


def _has_list(line: str, above: list[str], below: list[str]) -> bool:
    """A bare list counts only beside other cells and under a header: else it is a row of a table."""
    if len(line) < 16:
        return False
    if any(LIST.match(line, found.start() + 1) for found in islice(re.finditer(r'["\[]', line), 100)):
        return True
    if (opened := re.search(r"\[[-+\s\d.e]*+$", line[-200:])) and LIST.match(" ".join([opened[0], *below])):
        return True
    delimiter = _delimiter(names := _names_line(above))
    cells = line.split(delimiter, MAX_CHANNELS)
    return len(cells) == names.count(delimiter) + 1 > 1 and any(map(LIST.match, cells))


def _is_plain_row(cells: list[str]) -> bool:
    return all(CellStyle().value_or_none(cell[:100]) is not None and len(cell) < 100 for cell in cells)


def rows_of(path: Path, first_row: int) -> Iterator[str]:
    """A list in quotes or brackets may go on over several lines."""
    with open_text(path) as handle:
        for _ in range(first_row):
            handle.readline()
        parts, size, quotes, depth = [], 0, 0, 0
        while line := handle.readline(_MAX_ROW_CHARACTERS + 1):
            parts.append(line)
            size, quotes, depth = (
                size + len(line),
                quotes + line.count('"'),
                depth + line.count("[") - line.count("]"),
            )
            if size > _MAX_ROW_CHARACTERS:
                raise InputError(
                    path, "has a row of over 16 million characters; save it with one sample a line"
                )
            if quotes % 2 == 0 and depth <= 0:
                if not is_empty_row(row := "".join(parts)):
                    yield row
                parts, size, quotes, depth = [], 0, 0, 0
        if parts:
            raise InputError(path, "is truncated or damaged: a quote or bracket is never closed")


def _cells(row: str, delimiter: str) -> list[str]:
    held = (found[1] or found[2] or "" for found in _ENCLOSED.finditer(row))
    cells = _ENCLOSED.sub(_HELD_PLACE, row).split(delimiter, MAX_CHANNELS)[:MAX_CHANNELS]
    return [re.sub(_HELD_PLACE, lambda _: next(held, ""), cell).strip() for cell in cells]


def samples_in(path: Path, cell: str) -> np.ndarray:
    text = cell.strip(" \n[](){},;|")
    is_spaced = re.search(r"\d\s+[-+\d]", text[:1000])
    separator = next((mark for mark in ";|" if mark in text), None if is_spaced else ",")
    try:
        return np.fromiter(map(CellStyle().parse, text.split(separator)), float)
    except ValueError:
        raise InputError(path, "has text, or a gap such as '...', in a list of samples") from None


def _table(path: Path, packing: Packing, lists: dict[int, np.ndarray], cells: list[str]) -> Table:
    """`cells` are those of one row, where the rate and the unit may have columns of their own."""
    stated = dict(zip(packing.header, cells, strict=False))
    rates = (CellStyle(unit="Hz").value_or_none(stated[name]) for name in stated if names_rate(name))
    rate = next((Rate(hz, "its column of rates") for hz in rates if hz and hz > 0), packing.preamble.rate)
    unit = next(
        (stated[name][:20] for name in stated if words(name) in (["unit"], ["units"])), packing.preamble.unit
    )
    columns = {at: Column(packing.label(at), values[:START_ROWS], unit=unit) for at, values in lists.items()}
    return Table(path, columns, lambda positions: [lists[at].copy() for at in positions], rate)


def _paces(packing: Packing, rows: list[list[str]]) -> dict[int, CellStyle]:
    """The columns that stamp or count the packets. Rows that come as fast as samples hold leads instead."""
    clocks, counters, has_times = dict[int, CellStyle](), {}, False
    for at in range(min(map(len, rows))):
        style = style_of([row[at] for row in rows]) if at not in packing.lists else None
        if style and (style.timestamps or names_time(packing.label(at))):
            step = np.median(np.diff(np.array([style.value_or_none(row[at]) for row in rows], float)))
            unit = 1.0 if style.timestamps else seconds_per_unit(packing.label(at))
            has_times = True
            if (
                step > 0
                and not clocks
                and not is_plausible_rate(1 / step / (unit or (1.0 if step < 1 else 1e-3)))
            ):
                clocks[at] = style
        elif (
            style
            and names_counter(packing.label(at))
            and re.search("(?i)p(?:ac)?ke?t|seq", packing.label(at))
        ):
            counters[at] = style
    return {} if has_times and not clocks else clocks | counters


def _packets(path: Path, packing: Packing, rows: Iterator[list[str]]) -> Table:
    first = list(islice(rows, _JUDGED_ROWS))
    if not (paces := _paces(packing, first)):
        raise InputError(path, "holds packets of samples, but no column with their times")
    columns = {at: array("d") for at in (*paces, *packing.lists)}
    for cells in chain(first, rows):
        lists = {at: samples_in(path, cells[at]) for at in packing.lists if at < len(cells)}
        count = max(map(len, lists.values()), default=0)
        for at, style in paces.items():
            lists[at] = np.full(count, style.value_or_none(cells[at]) if at < len(cells) else None, float)
        for at in list(columns):
            if len(lists.get(at, ())) == count:
                columns[at].frombytes(lists[at].tobytes())
            else:
                del columns[at]  # A slower signal.
        check_samples(path, len(columns[min(paces)]) * (len(columns) - len(paces)))
    loaded = {at: np.frombuffer(column) for at, column in columns.items()}
    stamped = [at for at, style in paces.items() if style.timestamps]
    for at in stamped:
        unwrap_times_of_day(loaded[at])
    table = _table(path, packing, loaded, first[0])
    return replace(
        table, columns={at: replace(one, holds_timestamps=at in stamped) for at, one in table.columns.items()}
    )
