"""Lines that are lists: all the samples on one line, or labelled packets such as `ECG: [12, 15, ...]`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psrnet.errors import InputError
from psrnet.io.columns import Column
from psrnet.io.decoding import open_text
from psrnet.io.leads import choose_channels, names_ecg, names_other_signal
from psrnet.io.limits import MAX_CHANNELS, check_samples
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.table import START_ROWS, Table, record_from_table
from psrnet.io.text.cells import CellStyle, style_of
from psrnet.io.text.packed_cells import LIST, SHORTEST_RECORDING, rows_of, samples_in
from psrnet.io.text.preamble import Preamble, read_preamble
from psrnet.io.text.rows import unwrap_times_of_day

_OPENING = re.compile(
    r"\s*(?:\[?(?P<stamp>\d[-\d:./T]{0,30}(?: \d\d?:[\d:.]+)?)\]?(?:\s*->)?[\s,;:]+(?=[^\W\d]))?"
    r"(?:(?P<label>[^\W\d][\w ()/-]{0,30}?)\s*(?P<mark>[:=,;\t]|(?=\[)| (?=[-+]?[\d.]+ ))\s*)?"
    r"(?=[\"\[(]*\s*(?:[-+.\d]|nan))"
)
_JUDGED_CHARACTERS = 1 << 18
_FEWEST_BARE_VALUES = 16
#: Lists that last longer are recordings of their own, and shorter ones are packets.
_LONGEST_PACKET_S = 5.0


class Listing(NamedTuple):
    """`is_mixed` if its lines hold several signals."""

    preamble: Preamble
    is_mixed: bool


class _Line(NamedTuple):
    stamp: str
    label: str
    values: str


def find_listing(path: Path) -> Listing | None:
    with open_text(path) as handle:
        start = handle.read(_JUDGED_CHARACTERS)
    lines = start.split("\n", 200)[:200]
    listed = {at: line for at, text in enumerate(lines) if (line := _listed(text))}
    # Above a table of samples, a list is a filter's coefficients or the like.
    if sum(len(lines[at]) for at in listed) <= 0.5 * sum(map(len, lines)):
        return None
    labels = {line.label for line in listed.values()}
    if len(labels) > 1 and "" in labels:
        return None
    is_mixed = len(labels) > 1 and any(names_ecg(label) or names_other_signal(label) for label in labels)
    above = read_preamble(lines[: min(listed)])
    return Listing(above, is_mixed)


def read_listing(path: Path, listing: Listing, request: Request) -> Record:
    labels = list(dict.fromkeys(line.label for line in _lines(path)))[:MAX_CHANNELS]
    chosen, names = choose_channels(path, dict(enumerate(labels)), request.leads)
    lists, stamps, total = defaultdict[str, list[np.ndarray]](list), [], 0
    for line in _lines(path):
        if line.label in (labels[at] for at in chosen):
            lists[line.label].append(samples_in(path, line.values))
            stamps += [line.stamp] * (line.label == labels[chosen[0]])
            check_samples(path, total := total + len(lists[line.label][-1]))
    parts = [lists[labels[at]] for at in chosen]
    sizes = [len(part) for part in parts[0]]
    if any([len(part) for part in others] != sizes for others in parts):
        raise InputError(path, "holds the leads that are needed at different rates or lengths")

    stated = listing.preamble.rate
    fs = request.force_fs or (stated and stated.hz) or request.fs
    is_packets = len(sizes) > 1 and max(sizes) < (_LONGEST_PACKET_S * fs if fs else SHORTEST_RECORDING)
    number, notes = request.choose_recording(path, 1 if is_packets else len(sizes))
    values = [np.concatenate(part) if is_packets else part[number] for part in parts]
    columns = [
        Column(labels[at], one[:START_ROWS], unit=listing.preamble.unit)
        for at, one in zip(chosen, values, strict=True)
    ]
    if is_packets and (style := style_of(stamps[:200])):
        column, times = _stamps(stamps, style, sizes)
        columns, values = [*columns, column], [*values, times]
    table = Table(
        path, dict(enumerate(columns)), lambda wanted: [values[at].copy() for at in wanted], stated, notes
    )
    record = record_from_table(table, replace(request, leads=[labels[at] or "1" for at in chosen]))
    return replace(record, leads=names)


def _stamps(stamps: list[str], style: CellStyle, sizes: list[int]) -> tuple[Column, np.ndarray]:
    """Each sample gets its packet's time, or its number if the stamps go up by one."""
    times = np.array([style.value_or_none(stamp) for stamp in stamps], float)
    if style.timestamps:
        unwrap_times_of_day(times)
    are_counts = not style.timestamps and np.median(np.diff(times)) == 1
    times = np.repeat(times, sizes)
    start = times[: max(START_ROWS, 20 * max(sizes))]
    return Column("packet" if are_counts else "time", start, style.timestamps), times


def _lines(path: Path) -> Iterator[_Line]:
    return filter(None, map(_listed, rows_of(path, 0)))


def _listed(text: str) -> _Line | None:
    """A row of a table may begin with a word too, so bare values must be many."""
    found = _OPENING.match(text[:200])
    if not found or not LIST.match(values := text[found.end() :].strip().strip('"')):
        return None
    if not found["label"] or text[found.end()] not in '"[(':
        fewest = _FEWEST_BARE_VALUES if found["mark"] in (":", "=") else MAX_CHANNELS + 1
        if len(re.findall(r"[\d.]+", values[:20_000])) < fewest:
            return None
    return _Line(found["stamp"] or "", (found["label"] or "").strip(), values)
