"""From a text file to a record: which kind of table it holds, and which of its recordings is wanted."""

import re
from dataclasses import replace
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.devices import acqknowledge, apple_watch, bids, labchart, opensignals, physionet
from psrnet.io.devices.heartprint import HEARTPRINT_FS, HEARTPRINT_LINES, heartprint_signal
from psrnet.io.gaps import LOSS_NOTE
from psrnet.io.limits import check_bytes
from psrnet.io.rate import Rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.table import Table, record_from_table
from psrnet.io.text.layout import Layout, find_layout
from psrnet.io.text.lines import Lines
from psrnet.io.text.listed_lines import find_listing, read_listing
from psrnet.io.text.long_table import kind_column, read_long_table
from psrnet.io.text.packed_cells import find_packing, read_packed
from psrnet.io.text.preamble import Preamble
from psrnet.io.text.rows import TextAmongSamples, table_of
from psrnet.io.text.serial_log import find_serial_log
from psrnet.io.unpacking import MAX_GIBIBYTES

#: Each has `describe(path, lines)`, which gives a `Preamble` for the device's own files and None for others.
_DEVICES = (bids, opensignals, labchart, acqknowledge, physionet, apple_watch)


class _SeveralBlocks(Exception):
    def __init__(self, parts: list[Lines]) -> None:
        self.parts = parts


def read_text(path: Path, request: Request) -> Record:
    check_bytes(path, MAX_GIBIBYTES)
    listing = find_listing(path)
    if not (listing and listing.is_mixed) and (packing := find_packing(path)):
        return read_packed(path, packing, request)
    if listing:
        return read_listing(path, listing, request)
    try:
        record = _read(Lines(path), request)
    except _SeveralBlocks as found:
        # The longest, since the first is so often a false start.
        lengths = [(part.stop or 0) - part.start for part in found.parts]
        chosen, notes = request.choose_recording(path, len(lengths), lengths.index(max(lengths)))
        record = _read(found.parts[chosen], request)
        return replace(record, notes=notes + record.notes)
    request.choose_recording(path, 1)
    return record


def _read(source: Lines, request: Request) -> Record:
    path, lines, is_whole = source.path, source.first_block(), source.stop is None
    opening = next((line.strip() for line in lines if line.strip()), "")
    if not opening:
        raise InputError(path, "is empty")
    if opening.startswith("<?xml"):
        raise InputError(
            path, "is XML, but not HL7 aECG, GE MUSE, CardioSoft or Philips XML, or is truncated"
        )
    described = next(
        filter(None, (device.describe(request.origin or path, lines) for device in _DEVICES)), None
    )
    if is_whole and described and described.block_start:
        _raise_if_several(source, described.block_start, described.n_lines)
    log = None if described else find_serial_log(path, lines, request)
    if log:
        source, lines = replace(source, tidy=log.tidy), list(map(log.tidy, lines))
        described = Preamble(columns=log.columns) if log.columns else None
    layout = find_layout(path, lines, request.decimal, described)
    rows = lines[layout.first_row :]
    if (position := None if described else kind_column(layout, rows)) is not None:
        return read_long_table(source, layout, position, request)
    table = table_of(source, layout, rows)
    if log and log.is_stamped:
        table = replace(table, arrival_column=0)
    try:
        return record_from_table(_without_heartprints_tail(table, len(lines)), request)
    except TextAmongSamples as error:
        header = lines[: layout.first_row]
        if error.line in header and (record := _under_a_repeated_header(source, layout, lines, request)):
            return record
        key = re.split(r"[\d,;\t]", error.line.lstrip('"\ufeff'), maxsplit=1)[0]
        if is_whole and not log and key.strip() and any(line.lstrip('"').startswith(key) for line in header):
            _raise_if_several(source, key, layout.first_row)
        raise InputError(path, error.cause) from None


def _under_a_repeated_header(
    source: Lines, layout: Layout, lines: list[str], request: Request
) -> Record | None:
    """A logger may write its header again with each batch. It is one recording if the clock runs on."""
    header = set(lines[: layout.first_row])
    table = table_of(
        source, layout, lines[layout.first_row :], lambda rows: ["" if row in header else row for row in rows]
    )
    try:
        by_its_clock = record_from_table(replace(table, rate=None), Request(leads=request.leads))
    except InputError:
        return None
    is_sound = all(note.startswith(LOSS_NOTE) for note in by_its_clock.notes)
    return record_from_table(table, request) if is_sound else None


def _raise_if_several(source: Lines, block_start: str, first_row: int) -> None:
    if len(parts := source.parts(block_start, first_row)) > 1:
        raise _SeveralBlocks(parts)


def _without_heartprints_tail(table: Table, n_lines: int) -> Table:
    states_rate = table.rate is not None and not table.rate.is_guess
    if len(table.columns) > 1 or states_rate or not HEARTPRINT_LINES <= n_lines <= 2 * HEARTPRINT_LINES:
        return table
    signal = heartprint_signal(table.load(list(table.columns))[0])
    if signal is None:
        return table
    rate = Rate(HEARTPRINT_FS, "its being laid out as Heartprint's are")
    return replace(table, load=lambda positions: [signal.copy() for _ in positions], rate=rate)
