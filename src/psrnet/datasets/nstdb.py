"""The MIT-BIH Noise Stress Test Database (Moody et al. 1984): three records of noise, and no people."""

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase


class NoiseRecords(PublishedDatabase):
    name = "nstdb"
    title = "MIT-BIH Noise Stress Test"
    credit = "MIT-BIH Noise Stress Test Database (Moody et al. 1984), from PhysioNet; ODC-By 1.0"
    folder = "nstdb"
    size = 3
    #: Muscle, electrode motion and baseline wander. Each has two channels of half an hour.
    kinds = ("ma", "em", "bw")

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        return [Entry(key, key) for kind in self.kinds for key in self._record_keys(kind)], []
