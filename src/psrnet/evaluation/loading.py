"""Reading a database person by person, with a reason for every recording that is left out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from psrnet.datasets.base import Database, Entry, Exclusion
from psrnet.datasets.folder import Folder, with_settings
from psrnet.ecg.cache import prepare_cached
from psrnet.ecg.noise import left_out_sentence, without_noise
from psrnet.ecg.quality import is_ecg, require_ecg
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError, PsrnetError
from psrnet.io.leads import MissingLeadError

_TRIES_FOR_LEADS = 3


class UnsuitablePairing(PsrnetError):
    """This model cannot work with this database or protocol."""


class Loader:
    def __init__(self, database: Database, leads: Sequence[str] | None, keep_noise: bool = False) -> None:
        self.catalog = catalog = database.catalog()
        self.database, self.leads = database, leads
        while hasattr(database, "whole"):
            database = database.whole
        self._is_users_own = isinstance(database, Folder)
        self._keep_noise, self.left_out_noise = keep_noise, False
        self.excluded, self.notes = list(catalog.excluded), list(catalog.notes)
        self.people: dict[str, list[Entry]] = defaultdict(list)
        for entry in catalog.entries:
            self.people[entry.person].append(entry)
        self._n_entries, self._n_read, self._n_lacking = len(catalog.entries), 0, 0

    def read(self, entries: Iterable[Entry]) -> Iterator[Recording]:
        """Prepare entries one by one. An unreadable file is left out; a poor one is noted, and kept."""
        for entry in entries:
            try:
                recording = self._prepare(entry)
            except InputError as error:
                self._refuse_if_leads_are_absent(error)
                self.exclude(entry.key, error.cause)
            else:
                self._n_read += 1
                name = self.database.name
                recording = replace(recording, source=entry.key, person=entry.person, session=entry.session)
                recording = replace(
                    recording, database=name, device=name if self.database.one_device else None
                )
                self._note_if_doubtful(recording)
                yield recording

    def exclude(self, key: str, reason: str) -> None:
        self.excluded.append(Exclusion(key, reason))

    def _prepare(self, entry: Entry) -> Recording:
        record = self.database.read(entry, self.leads)
        recording, remarks = prepare_cached(record), list(record.notes)
        # Published databases are scored as they are, so that metrics stay comparable with the papers'.
        if self._is_users_own and not self._keep_noise and not is_ecg(recording):
            recording = without_noise(recording)
            self.left_out_noise |= bool(recording.left_out)
            remarks += [left_out_sentence(recording)] if recording.left_out else []
        self.notes += [f"{entry.key}: {remark}" for remark in remarks]
        return recording

    def _note_if_doubtful(self, recording: Recording) -> None:
        try:
            require_ecg(recording)
        except InputError as error:
            note = f"kept all the same: {error}"
            # Only a user's own files have a rate that a setting could correct.
            self.notes.append(
                with_settings(note) if self._is_users_own else note.partition("; check that the rate")[0]
            )

    def _refuse_if_leads_are_absent(self, error: InputError) -> None:
        if self.leads and isinstance(error, MissingLeadError) and not self._n_read:
            self._n_lacking += 1
            if self._n_lacking >= min(_TRIES_FOR_LEADS, self._n_entries):
                needs = f"the model needs the leads {', '.join(self.leads)}"
                raise UnsuitablePairing(f"{needs}, which {self.database.name} lacks ({error})") from error
