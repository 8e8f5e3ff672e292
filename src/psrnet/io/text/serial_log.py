"""Logs of a serial port, rewritten line by line as the plain table that they stand for.

A monitor puts the time before each line (`10:00:00.120 -> 379`), a sketch may label its values (`ECG:379`),
and it may part them with a tab here and a space there.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from psrnet.io.columns import names_time
from psrnet.io.leads import choose_channels
from psrnet.io.request import Request
from psrnet.io.text.cells import delimiter_of, is_missing, some_rows, split_cells

_STAMP = re.compile(
    r"\s*(?:\[(?:[-\d/.]+[ T])?(\d\d?:\d\d:\d\d(?:[.:,]\d+)?)\] +(?![\t,;])"
    r"|(?:[-\d/.]+[ T])?(\d\d?:\d\d:\d\d(?:[.:,]\d+)?) *(?:->|>|\u2192) *)"
)
_NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d++)?|\.\d++)(?:[eE][-+]?\d+)?|nan")
_PAIR = re.compile(
    r"[\s,;|>]*+([^\W\d][\w ()\[\]]{0,30}?) ?[:=]\s*+"
    r"([-+]?\d++(?:\.\d++)?(?:[eE][-+]?\d+)?|nan|!)(?: ?([mu]?V)\b)?"
)
#: The first leaves a comma between digits alone, as it may be a decimal mark.
_SEPARATORS = (re.compile(r"(?:[\s;|]|,(?!\d)|(?<!\d),)+"), re.compile(r"[\s;|,]+"))


@dataclass(frozen=True)
class SerialLog:
    """A row has `width` bare values, or values with `labels`, among them all that are `needed`."""

    is_stamped: bool
    separators: re.Pattern[str] = _SEPARATORS[1]
    width: int = 0
    labels: tuple[str, ...] = ()
    needed: tuple[str, ...] = ()

    @property
    def columns(self) -> dict[int, str]:
        return dict(enumerate(["time"] * self.is_stamped + list(self.labels))) if self.labels else {}

    def tidy(self, line: str) -> str:
        stamp, line = _unstamped(line) if self.is_stamped else ("", line)
        if not line.strip():
            return ""
        cells = self._labelled(line) if self.labels else self._bare(line)
        return "\t".join([stamp] * self.is_stamped + cells) if cells else ""

    def _labelled(self, line: str) -> list[str]:
        values = _pairs(line)
        if not values.keys() & set(self.labels):
            return ["nan"] * len(self.labels) if is_missing(line) else [line]
        return (
            [values.get(label, "nan") for label in self.labels] if values.keys() >= set(self.needed) else []
        )

    def _bare(self, line: str) -> list[str]:
        values = _values(line, self.separators)
        if values is None:
            return re.split(r" *[\t,;] *", line.strip())
        return values if len(values) == self.width else []  # The port was opened in the middle of a line.


def find_serial_log(path: Path, lines: Sequence[str], request: Request) -> SerialLog | None:
    rows = [row[:2000] for row in some_rows(lines[:: len(lines) // 2000 | 1])]
    is_stamped = sum(bool(_STAMP.match(row)) for row in rows) > len(rows) / 2
    rows = [_unstamped(row)[1] for row in rows] if is_stamped else rows
    if sum(bool(_pairs(row)) for row in rows) > max(0.8 * len(rows), 20):
        # Every line counts, as a sample of them could keep step with one label.
        counts = Counter(label for line in lines[:5000] for label in _pairs(_unstamped(line[:2000])[1]))
        log = SerialLog(is_stamped, labels=tuple(label for label, count in counts.items() if count > 2))
        channels = {at: label for at, label in log.columns.items() if not names_time(label)}
        chosen = choose_channels(path, channels, request.leads)[0]
        return replace(log, needed=tuple(channels[at] for at in chosen))
    for separators in _SEPARATORS[is_stamped:]:
        numeric = {row: values for row in rows if (values := _values(row, separators))}
        split = [numeric[row] for row in rows if row in numeric]
        width, count = (Counter(map(len, split)).most_common(1) or [(0, 0)])[0]
        if is_stamped:
            return SerialLog(True, separators, width)
        if count > 0.9 * len(rows):
            if separators is _SEPARATORS[0] and _commas_part_values(rows, width, request):
                continue
            return SerialLog(False, separators, width) if _is_mixed(list(numeric), width) else None
    return None


def _commas_part_values(rows: Sequence[str], width: int, request: Request) -> bool:
    """In `7,9000 379` the comma is taken for a decimal mark, unless the user's flags say that it is none."""
    asks_for_more = any(lead.isdecimal() and int(lead[:9]) > width for lead in request.leads or ())
    return width > 1 and "," in rows[-1] and (request.decimal == "point" or asks_for_more)


def _is_mixed(rows: Sequence[str], width: int) -> bool:
    """Whether one delimiter would leave two values in a cell. In `1 024`, the space may group digits."""
    delimiter = delimiter_of(rows)
    cells = [[cell for cell in split_cells(row, delimiter) if cell] for row in rows]
    spaced = [cell for row in cells for cell in row if re.search(r"\s", cell)]
    could_be_groups = all(re.fullmatch(r"-?\d{1,3}(?:\s\d{3})+(?:[.,]\d+)?", cell) for cell in spaced)
    if could_be_groups and any(re.search(r"\s0|[^ -~]", cell) for cell in spaced):
        return False
    joined = sum(len(row) < width and len(_SEPARATORS[1].split(" ".join(row))) >= width for row in cells)
    return joined > 0.1 * len(rows)


def _unstamped(line: str) -> tuple[str, str]:
    found = _STAMP.match(line)
    return (found[1] or found[2], line[found.end() :]) if found else ("", line)


def _values(line: str, separators: re.Pattern[str]) -> list[str] | None:
    values = separators.split(line.strip(" \t,;|"))
    return values if all(map(_NUMBER.fullmatch, values)) else None


def _pairs(line: str) -> dict[str, str]:
    """The values by label, if the line holds nothing else."""
    pairs, at = {}, 0
    while found := _PAIR.match(line, at):
        pairs[f"{found[1]} {found[3] or ''}".strip()], at = found[2], found.end()
    return {} if line[at:].strip(" \t,;|") else pairs
