"""A CSV of recordings: `file` and `person`, and optionally `date`, `fs`, `lead`, `number_in_file`."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.decoding import is_text, marked_encoding, open_text
from psrnet.io.limits import check_bytes
from psrnet.io.units import words

_COLUMNS = {
    "file": r"(?:ecg|record(?:ing)?)?(?:file|path)(?:name|path)?|record(?:ing)?|datei(?:name)?",
    "person": r"(?:person|subject|patient|participant|user)(?:id|name)?|name|id",
    "date": r"(?:record(?:ing|ed)|session|visit)?(?:date|day)(?:time)?|session|visit|timestamp|datum",
    "fs": r"(?:fs|(?:sampl(?:e|ing))?rate)(?:hz)?",
    "lead": r"lead",
    "recording": r"numberinfile",
}
_HEADER_WITHIN_ROWS = 50
_NO_VALUE = ("", "-", "n/a", "na", "nan", "nat", "null", "#n/a", "unknown")


@dataclass(frozen=True)
class ManifestRow:
    line: int
    file: str
    person: str
    date: str | None = None
    fs: str | None = None
    lead: str | None = None
    recording: str | None = None


def read_manifest(path: Path, encoding: str | None) -> tuple[list[ManifestRow], list[str]]:
    """The rows, and notes on anything that had to be assumed."""
    text, notes = _decoded(path, encoding)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=delimiter, skipinitialspace=True)
        try:
            for _, cells in zip(range(_HEADER_WITHIN_ROWS), reader, strict=False):
                positions = _positions(cells)
                if "file" in positions and "person" in positions:
                    rows = [_row(reader.line_num, cells, positions) for cells in reader]
                    return [
                        row for row in rows if (row.file or row.person) and not row.file.startswith("```")
                    ], notes
        except csv.Error as error:
            raise InputError(
                path, f"line {reader.line_num} is damaged; look for an unclosed quote"
            ) from error
    cause = (
        "has no header with the columns file and person (and optionally date)" if text.strip() else "is empty"
    )
    raise InputError(path, cause)


def _decoded(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    try:
        check_bytes(path, 1)
        if not is_text(path):
            raise InputError(path, "is not text; save the manifest as CSV")
        return path.read_text(encoding=encoding or marked_encoding(path)), []
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from error
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(path, f"cannot be read as {encoding}; correct data.encoding") from error
    with open_text(path) as handle:
        return handle.read(), [
            f"{path.name} is not UTF-8 and was read as Windows-1252; if names look wrong, set data.encoding."
        ]


def _positions(header: list[str]) -> dict[str, int]:
    names = ["".join(words(re.sub(r"[\[(].*", "", cell[:100]))) for cell in header]
    positions = {}
    for column, pattern in _COLUMNS.items():
        matches = [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
        if matches:
            # Beside `person` or `date`, a column `id` or `session` is something else.
            positions[column] = min(
                matches, key=lambda at: (column not in names[at], names[at] == "id", names[at] == "name")
            )
    return positions


def _row(line: int, cells: list[str], positions: dict[str, int]) -> ManifestRow:
    values = {column: cells[at].strip() if at < len(cells) else "" for column, at in positions.items()}
    optional = {column: value for column, value in values.items() if value.lower() not in _NO_VALUE}
    person = re.sub(r"\x1b\[[\d;]*m", "", unicodedata.normalize("NFC", values["person"]))
    return ManifestRow(
        line,
        values["file"],
        " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", person).split()),
        optional.get("date"),
        optional.get("fs"),
        optional.get("lead"),
        optional.get("recording"),
    )
