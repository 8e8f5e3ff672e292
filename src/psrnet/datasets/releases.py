"""Where each database lies on PhysioNet, and which of its files psrnet reads."""

from dataclasses import dataclass

from psrnet.datasets.chapman import Chapman
from psrnet.datasets.cinc2017 import CinC2017
from psrnet.datasets.ecgid import ECGID
from psrnet.datasets.mitdb import MITBIH
from psrnet.datasets.nstdb import NoiseRecords
from psrnet.datasets.ptb import PTB
from psrnet.datasets.ptbxl import PTBXL
from psrnet.datasets.published import PublishedDatabase


@dataclass(frozen=True)
class Release:
    database: type[PublishedDatabase]
    location: str
    #: A pattern for a record's path without its suffix.
    record: str
    suffixes: tuple[str, ...]
    #: Files without which the records cannot be used.
    tables: tuple[str, ...] = ()
    #: A pattern for files that are worth having, if the checksums list them.
    extras: str = "RECORDS"
    #: Where the records are listed, for a server without checksums. The first that has any is used.
    lists: tuple[str, ...] = ("RECORDS",)

    @property
    def record_file(self) -> str:
        return rf"(?:{self.record})\.(?:{'|'.join(self.suffixes)})"


RELEASES = {
    release.database.name: release
    for release in (
        Release(PTB, "ptbdb/1.0.0", r"patient\d+/.*", ("hea", "dat", "xyz")),
        Release(ECGID, "ecgiddb/1.0.0", r"Person_\d+/.*", ("hea", "dat", "atr")),
        Release(MITBIH, "mitdb/1.0.0", r"\d+", ("hea", "dat", "atr")),
        Release(PTBXL, "ptb-xl/1.0.3", "records500/.*", ("hea", "dat"), tables=("ptbxl_database.csv",)),
        Release(
            Chapman,
            "ecg-arrhythmia/1.0.0",
            "WFDBRecords/.*",
            ("hea", "mat"),
            extras=r"ConditionNames_SNOMED-CT\.csv",
        ),
        Release(
            CinC2017,
            "challenge-2017/1.0.0",
            "training/.*",
            ("hea", "mat"),
            extras=r"training/REFERENCE.*\.csv",
            lists=("training/RECORDS", "training/REFERENCE-v3.csv", "training/REFERENCE.csv", "RECORDS"),
        ),
        Release(NoiseRecords, "nstdb/1.0.0", "|".join(NoiseRecords.kinds), ("hea", "dat")),
    )
}
