"""Chapman-Shaoxing and Ningbo (Zheng et al. 2022): 45,152 hospital patients, one 12-lead record each."""

from pathlib import PurePosixPath

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase


class Chapman(PublishedDatabase):
    name = "chapman"
    title = "Chapman"
    folder = "chapman"
    size = 45_152
    credit = "Chapman-Shaoxing and Ningbo 12-lead ECG (Zheng et al. 2022), from PhysioNet; CC BY 4.0"

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        return [Entry(key, PurePosixPath(key).name) for key in self._record_keys("WFDBRecords/*/*/*")], []
