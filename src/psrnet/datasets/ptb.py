"""PTB Diagnostic ECG Database (Bousseljot et al. 1995): 290 people, 15 leads, 1000 Hz."""

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase


class PTB(PublishedDatabase):
    name = "ptb"
    title = "PTB"
    credit = "PTB Diagnostic ECG Database (Bousseljot et al. 1995), from PhysioNet; ODC-By 1.0"
    folder = "ptbdb"
    size = 549
    short_records = False

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        return self._dated_entries("patient*/*"), []
