"""Heartprint (Islam et al. 2022): 199 people, thumbs, 250 Hz, visits up to ten years apart."""

import hashlib
from os import PathLike

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.ordering import natural_order
from psrnet.datasets.published import PublishedDatabase
from psrnet.errors import PsrnetError

_FIRST_SESSION = "Session-1"
_LATER_SESSIONS = {"2": "Session-2", "3r": "Session-3R", "3l": "Session-3L"}


class Heartprint(PublishedDatabase):
    """Session-1 and one later session. Some recordings are filed twice; only the first copy is listed."""

    name = "heartprint"
    title = "Heartprint"
    credit = "Heartprint (Islam et al. 2022, Data 7(10):141); licence not confirmed"
    folder = "heartprint"
    size = 1539
    one_device = True

    def __init__(
        self,
        root: str | PathLike[str] | None = None,
        lead: str | None = None,
        probe_session: str | int = "Session-2",
    ) -> None:
        super().__init__(root, lead)
        short = str(probe_session).lower().removeprefix("session").removeprefix("s").strip("-_ ")
        if short not in _LATER_SESSIONS:
            raise PsrnetError(f"data.probe_session is {probe_session!r}, but must be 2, 3R or 3L")
        self.probe_session = _LATER_SESSIONS[short]

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        entries, excluded = [], []
        first_copies: dict[bytes, str] = {}
        for session in (_FIRST_SESSION, self.probe_session):
            for key in self._files(session):
                try:
                    # Split, so that a copy with other line ends is still a copy.
                    digest = hashlib.sha256(b" ".join((self.root / key).read_bytes().split())).digest()
                except OSError as error:
                    excluded.append(Exclusion(key, f"cannot be read: {error.strerror}"))
                    continue
                if first_copies.setdefault(digest, key) == key:
                    entries.append(Entry(key, key.split("/")[1], session))
                else:
                    excluded.append(Exclusion(key, f"is a copy of {first_copies[digest]}"))
        return sorted(entries, key=lambda entry: entry.person), excluded

    def _files(self, session: str) -> list[str]:
        paths = self.root.glob(f"{session}/*/[!.]*.txt")
        return sorted((path.relative_to(self.root).as_posix() for path in paths), key=natural_order)

    def _count_on_disk(self, scanned: int) -> int:
        return len(self._files("Session-*"))

    def _remedy(self) -> str:
        return (
            "get it by the link in its paper (Islam et al. 2022, Data 7(10):141) "
            f"and put its Session-* folders in {self.root}"
        )
