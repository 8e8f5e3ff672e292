"""PTB-XL (Wagner et al. 2020): about 18,900 people, 12 leads, 10 s. The 500 Hz records are read."""

import csv
from datetime import date

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase
from psrnet.errors import InputError


class PTBXL(PublishedDatabase):
    name = "ptbxl"
    title = "PTB-XL"
    credit = "PTB-XL (Wagner et al. 2020), from PhysioNet; CC BY 4.0"
    folder = "ptbxl"
    size = 21_799

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        table = self.root / "ptbxl_database.csv"
        if not table.is_file():
            return [], []
        on_disk = set(self._record_keys("records500/*/*"))
        try:
            with table.open(encoding="utf-8-sig", errors="replace", newline="") as handle:
                rows = sorted(
                    (int(float(row["patient_id"])), row["recording_date"], row["filename_hr"])
                    for row in csv.DictReader(handle)
                    if row["filename_hr"] in on_disk
                )
            entries = [
                Entry(key, str(person), date.fromisoformat(moment[:10]).isoformat() if moment else None)
                for person, moment, key in rows
            ]
        except (OSError, KeyError, TypeError, ValueError, OverflowError, csv.Error) as error:
            raise InputError(table, f"is damaged ({error}); {self._remedy()}") from error
        unlisted = sorted(on_disk - {entry.key for entry in entries})
        return entries, [Exclusion(key, f"has no row in {table.name}") for key in unlisted]
