"""MIT-BIH Arrhythmia Database (Moody and Mark): 47 people, two leads, 360 Hz, no dates."""

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase

_SAME_PERSON = {"202": "201"}


class MITBIH(PublishedDatabase):
    name = "mitdb"
    title = "MIT-BIH Arrhythmia"
    credit = "MIT-BIH Arrhythmia Database (Moody and Mark), from PhysioNet; ODC-By 1.0"
    folder = "mitdb"
    size = 48
    short_records = False
    # Found by name: it is the second channel of 114. Records 102 and 104 lack it and are left out, since
    # another lead would give their owners away.
    default_lead = "MLII"

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        return [Entry(key, _SAME_PERSON.get(key, key)) for key in self._record_keys("[12][0-9][0-9]")], []
