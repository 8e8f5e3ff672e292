"""What the published databases share: where they are kept, and how a partial copy is described."""

import os
import re
from abc import abstractmethod
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from platformdirs import user_data_path

from psrnet.datasets.base import Catalog, Database, Entry, Exclusion
from psrnet.datasets.content import digest_of_reading, files_of_record
from psrnet.datasets.ordering import natural_order
from psrnet.errors import PsrnetError
from psrnet.io.reader import read_record
from psrnet.io.record import Record

_ECG_DATE = re.compile(r"^#\s*ECG date:\s*(\d\d?)[./](\d\d?)[./](\d{4})", re.MULTILINE)


class PublishedDatabase(Database):
    """A database in its publisher's layout. An entry's key is its path below `root`."""

    title: str
    folder: str
    #: How many records the complete database has.
    size: int
    default_lead = "I"

    def __init__(self, root: str | os.PathLike[str] | None = None, lead: str | None = None) -> None:
        data = Path(os.environ.get("PSRNET_DATA") or user_data_path("psrnet"))
        self.root = (data / self.folder if root is None else Path(root)).expanduser()
        self.lead = self.default_lead if lead is None else str(lead)

    def catalog(self) -> Catalog:
        entries, excluded = self._scan()
        if not entries:
            raise PsrnetError(
                f"{self.title} is not in {self.root}: {self._remedy()}, or set data.root to your copy"
            )
        missing, notes = self.size - self._count_on_disk(len(entries) + len(excluded)), []
        if missing > 0:
            notes.append(
                f"Partial copy of {self.title}: {missing:,} of its {self.size:,} "
                f"records are missing. For the rest, {self._remedy()}."
            )
        return Catalog(entries, excluded, notes)

    def read(self, entry: Entry, leads: Sequence[str] | None = None) -> Record:
        return read_record(self.root / entry.key, leads=leads or [self.lead])

    def digest_unread(self, entry: Entry, leads: Sequence[str] | None) -> bytes | None:
        files = files_of_record(self.root / entry.key)
        return digest_of_reading(self, (entry.key, list(leads or [self.lead])), files) if files else None

    @abstractmethod
    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        """The usable and the unusable records that are on disk."""

    def _count_on_disk(self, scanned: int) -> int:
        return scanned

    def _remedy(self) -> str:
        return f"run `psrnet download {self.name}`"

    def _record_keys(self, pattern: str) -> list[str]:
        """The WFDB records that match `pattern`, with `rec_10` after `rec_9`."""
        headers = (path for path in self.root.glob(f"{pattern}.hea") if not path.name.startswith("."))
        return sorted(
            (path.relative_to(self.root).with_suffix("").as_posix() for path in headers), key=natural_order
        )

    def _dated_entries(self, pattern: str) -> list[Entry]:
        """Records in a folder a person, dated by a comment in the header. Undated ones come last."""
        entries = [
            Entry(key, key.split("/")[0], self._header_date(key)) for key in self._record_keys(pattern)
        ]
        return sorted(entries, key=lambda entry: (entry.person, entry.session is None, entry.session or ""))

    def _header_date(self, key: str) -> str | None:
        try:
            found = _ECG_DATE.search((self.root / f"{key}.hea").read_text(encoding="latin-1"))
            return date(*map(int, reversed(found.groups()))).isoformat() if found else None
        except (OSError, ValueError):
            return None
