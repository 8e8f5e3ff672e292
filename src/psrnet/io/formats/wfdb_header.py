"""WFDB headers that the wfdb package would refuse or misread, mended in a scratch folder."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.decoding import open_text
from psrnet.io.units import millivolts_per_unit

_MAX_HEADER_BYTES = 1 << 20
#: Name, segments, signals with rate and length, and when the record began.
_RECORD_LINE = re.compile(r"[^\s/]+(/\d+)?(\s+\d+\s+\S+\s+\d+)(?:\s+(.*))?")
_FILE_NAME = re.compile(r"[-\w]+\.?\w*")


@contextmanager
def readable_header(path: Path) -> Iterator[Path]:
    """`path` itself if it is sound, else a mended copy among links to the record's other files."""
    lines = _lines(path)
    is_segmented = bool(lines) and "/" in lines[0].split()[0]
    headers = {path: lines}
    for name in _first_words(lines) if is_segmented else ():
        headers[path.with_name(f"{name}.hea")] = _lines(path.with_name(f"{name}.hea"))
    mended = {header: _mended(lines) for header, lines in headers.items()}
    if mended == headers:
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        for header, lines in mended.items():
            Path(scratch, header.name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        signal_files = {
            name
            for header, lines in mended.items()
            if header != path or not is_segmented
            for name in _first_words(lines)
        }
        for name in signal_files - {header.name for header in mended}:
            _link(path.absolute().with_name(name), Path(scratch, name))
        yield Path(scratch, path.name)


def _lines(path: Path) -> list[str]:
    if not 0 < path.stat().st_size <= _MAX_HEADER_BYTES:
        raise InputError(path, "is too large to be a WFDB header" if path.stat().st_size else "is empty")
    with open_text(path) as handle:
        return [line for line in map(str.strip, handle) if line and not line.startswith("#")]


def _first_words(lines: list[str]) -> set[str]:
    return {word for line in lines[1:] if _FILE_NAME.fullmatch(word := line.split()[0])}


def _mended(lines: list[str]) -> list[str]:
    # wfdb drops what is not ASCII, which turns microvolts into volts.
    signals = [re.sub(r"(?<=/)\S{0,20}[^\x00-\x7f]\S*", _ascii_unit, line, count=1) for line in lines[1:]]
    return [*map(_record_line, lines[:1]), *signals]


def _ascii_unit(unit: re.Match[str]) -> str:
    return {1e3: "V", 1.0: "mV", 1e-3: "uV"}.get(millivolts_per_unit(unit[0]) or 0, "NU")


def _record_line(line: str) -> str:
    """Without a suffix on the name or a date in another form. Neither says anything about the samples."""
    found = _RECORD_LINE.fullmatch(line)
    if not found or (re.match(r"[-\w]+[/\s]", line, re.ASCII) and _is_standard_start(found[3] or "")):
        return line
    return f"record{found[1] or ''}{found[2]}"


def _is_standard_start(text: str) -> bool:
    for form in ("", "%H:%M:%S", "%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f", "%H:%M:%S.%f %d/%m/%Y"):
        with suppress(ValueError):
            return bool(datetime.strptime(text, form))
    return False


def _link(source: Path, link: Path) -> None:
    if not source.is_file():
        return  # It may hold no signal that is asked for.
    try:
        link.symlink_to(source)
    except OSError:  # Windows lets few users make links.
        shutil.copyfile(source, link)
