"""ECG-ID (Lugovaya 2005): 90 people, lead I, 500 Hz. The raw channel is read, not the filtered one."""

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase


class ECGID(PublishedDatabase):
    name = "ecgid"
    title = "ECG-ID"
    credit = "ECG-ID Database (Lugovaya 2005), from PhysioNet; ODC-By 1.0"
    folder = "ecgiddb"
    size = 310
    one_device = True

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        return self._dated_entries("Person_*/rec_*"), []
