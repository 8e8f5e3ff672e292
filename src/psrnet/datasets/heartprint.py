"""Heartprint (Islam et al. 2022): 199 people, thumbs, 250 Hz, visits up to ten years apart."""

import hashlib
from collections.abc import Sequence
from os import PathLike

from psrnet.datasets.base import Entry, Exclusion
from psrnet.datasets.ordering import natural_order
from psrnet.datasets.published import PublishedDatabase
from psrnet.errors import PsrnetError

_FIRST_SESSION = "Session-1"
_LATER_SESSIONS = {"2": "Session-2", "3r": "Session-3R", "3l": "Session-3L"}


class Heartprint(PublishedDatabase):
    """Session-1 and one or two later ones. Some recordings are filed twice; only the first copy is listed."""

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
        probe_session: str | int | Sequence[str | int] = "Session-2",
    ) -> None:
        super().__init__(root, lead)
        given = probe_session if isinstance(probe_session, list | tuple) else [probe_session]
        short = {str(each).lower().removeprefix("session").removeprefix("s").strip("-_ ") for each in given}
        # 3R and 3L share sittings, so they are not two days.
        if not short or not short <= set(_LATER_SESSIONS) or {"3r", "3l"} <= short:
            raise PsrnetError(
                f"data.probe_session is {probe_session!r}, but must be 2, 3R or 3L, or [2,3R] or [2,3L]"
            )
        self._sessions = [_FIRST_SESSION, *(_LATER_SESSIONS[each] for each in sorted(short))]
        self.probe_session = self._sessions[-1]

    def _scan(self) -> tuple[list[Entry], list[Exclusion]]:
        entries, excluded = [], []
        first_copies: dict[bytes, str] = {}
        for session in self._sessions:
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
