"""Knowing what a database would read, without reading it."""

import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from psrnet.datasets.base import Database
from psrnet.io.reader import wfdb_header

_PACKAGE = Path(__file__).parents[1]


def digest_of_reading(database: Database, inputs: object, files: Sequence[Path] = ()) -> bytes | None:
    """Of the reading code, its `inputs` and `files`. None for a user's subclass, or a lost file."""
    if not all(each.__module__.startswith("psrnet.") for each in (type(database), database.read)):
        return None
    digest = hashlib.sha256(_reading_code() + ascii((type(database), inputs)).encode())
    try:
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    except OSError:
        return None
    return digest.digest()


def files_of_record(path: Path) -> list[Path] | None:
    """A text file, or a WFDB header and its signal files. None for anything less plain."""
    try:
        if not (header := wfdb_header(path)):
            return [path] if path.suffix == ".txt" else None
        lines = map(str.split, header.read_text(encoding="ascii", errors="replace").splitlines())
        record, *signals = (words[0] for words in lines if words and not words[0].startswith("#"))
        is_segmented = "/" in record
        return None if is_segmented else [header, *map(header.with_name, dict.fromkeys(signals))]
    except (OSError, ValueError):
        return None


@cache
def _reading_code() -> bytes:
    sources = (path for folder in ("datasets", "io") for path in sorted((_PACKAGE / folder).rglob("*.py")))
    return hashlib.sha256(b"".join([*map(Path.read_bytes, sources), version("wfdb").encode()])).digest()
