"""Text files in whatever encoding they were saved."""

import codecs
from pathlib import Path
from typing import TextIO

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE_BYTES = 4096


def open_text(path: Path) -> TextIO:
    """Open with any line ends. Bytes that are not UTF-8 are read as Windows-1252, which keeps every digit."""
    encoding = marked_encoding(path)
    if encoding != "utf-8-sig":
        return path.open(encoding=encoding, errors="replace")
    codecs.register_error("psrnet-cp1252", _as_cp1252)
    return path.open(encoding=encoding, errors="psrnet-cp1252")


def marked_encoding(path: Path) -> str:
    """The Unicode encoding that a byte-order mark or a pattern of zero bytes shows, else UTF-8."""
    with path.open("rb") as handle:
        return encoding_of(handle.read(_PROBE_BYTES))


def encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start) > 10 * start[1 - offset :: 2].count(0):
            return encoding
    return "utf-8-sig"


def is_text(path: Path) -> bool:
    with open_text(path) as handle:
        start = handle.read(_PROBE_BYTES)
    return sum(character < " " and character not in "\t\n" for character in start) <= 0.02 * len(start)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1
