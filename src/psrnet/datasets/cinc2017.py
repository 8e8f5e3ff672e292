"""PhysioNet/CinC Challenge 2017 (Clifford et al. 2017): 8,528 hand-held recordings of one lead, 300 Hz."""

from dataclasses import replace
from pathlib import PurePosixPath

from psrnet.datasets.base import Catalog, Entry, Exclusion
from psrnet.datasets.published import PublishedDatabase

# PhysioNet's tree, its archive unpacked, and the archive's own folder.
_LAYOUTS = ("training/**/A*", "training2017/A*", "A*")


class CinC2017(PublishedDatabase):
    name = "cinc2017"
    title = "CinC 2017"
    folder = "cinc2017"
    size = 8528
    credit = "PhysioNet/CinC Challenge 2017 (Clifford et al. 2017), recorded by AliveCor; ODC-By 1.0"

    def catalog(self) -> Catalog:
        catalog = super().catalog()
        note = "CinC 2017 names nobody: each recording counts as a person, though some may share one."
        return replace(catalog, notes=[*catalog.notes, note])

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        keys = next(filter(None, map(self._record_keys, _LAYOUTS)), [])
        return [Entry(key, PurePosixPath(key).name) for key in keys], []
