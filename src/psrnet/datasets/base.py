"""What a database must tell: which recordings it holds, whose they are, and when they were made."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from psrnet.io.record import Record


@dataclass(frozen=True)
class Entry:
    """One recording. `key` is unique in its database and free of the root folder.

    `session` sorts by time within a person (an ISO date where there is one) and is None when unknown.
    """

    key: str
    person: str
    session: str | None = None


@dataclass(frozen=True)
class Exclusion:
    key: str
    reason: str


@dataclass(frozen=True)
class Catalog:
    """`entries` list each person's recordings oldest first. `notes` say what a partial copy lacks."""

    entries: list[Entry]
    excluded: list[Exclusion] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Database(ABC):
    name: str
    #: Whom to cite, and the licence. Runs record it and reports show it.
    credit: str | None = None
    #: Records too short for 125 beats; `within_record` then splits them 80/20.
    short_records: bool = True
    #: All recordings share one gain and unit, so that their amplitudes can be compared.
    one_device: bool = False

    @abstractmethod
    def catalog(self) -> Catalog:
        """List the recordings, or raise `PsrnetError` saying how to get them."""

    @abstractmethod
    def read(self, entry: Entry, leads: Sequence[str] | None = None) -> Record:
        """Read exactly `leads`, in that order, or the database's one default lead.

        Raises `InputError` for a file that is unreadable or lacks a lead.
        """

    def digest_unread(self, entry: Entry, leads: Sequence[str] | None) -> bytes | None:
        """Of everything that decides what `read` gives, if that is known. The cache then skips `read`."""
        return None
