"""What the user says about a file that is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from psrnet.errors import InputError

DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Request:
    """The arguments of `read_record`. `origin` is the file among its sidecars, if a copy is what is read."""

    fs: float | None = None
    force_fs: float | None = None
    leads: Sequence[str] | None = None
    decimal: DecimalMark | None = None
    recording: int | None = None
    origin: Path | None = None

    def choose_recording(self, path: Path, count: int, default: int = 0) -> tuple[int, tuple[str, ...]]:
        """Which of the file's `count` recordings to read, from 0, and a note if the user left that open."""
        if self.recording is None:
            note = f"holds {count:,} recordings, and number {default + 1} was read; choose with --recording"
            return default, (note,) if count > 1 else ()
        if not 1 <= self.recording <= count:
            held = f"{count:,} recordings, numbered from 1" if count > 1 else "only one recording"
            raise InputError(path, f"has no recording {self.recording} (--recording): it holds {held}")
        return self.recording - 1, ()
