"""The ways to split a database into what is learned, enrolled and probed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from psrnet.datasets.base import Database, Entry
from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.leakage import check_split
from psrnet.evaluation.loading import Loader
from psrnet.evaluation.split import Split, first_seconds


@dataclass(frozen=True, kw_only=True)
class Protocol(ABC):
    """`probe_seconds` keeps only the start of each probe."""

    probe_seconds: float | None = None

    def split(self, database: Database, leads: Sequence[str] | None = None) -> Split:
        """Read what this protocol needs, and check that nothing is on both sides."""
        if self.probe_seconds is not None and self.probe_seconds <= 0:
            raise PsrnetError(f"protocol.probe_seconds must be positive, not {self.probe_seconds}")
        loader = Loader(database, leads)
        split = replace(self.divide(loader), excluded=loader.excluded, notes=loader.notes)
        n_people = len({recording.person for recording in split.references})
        if n_people < 2 or not split.probes:
            found = f"{database.name} gives {n_people} people to enrol and {len(split.probes)} probes"
            example = "".join(f" (left out {each.key}: {each.reason})" for each in split.excluded[:1])
            raise PsrnetError(f"{found}{example}; this protocol needs two people, and {self.needs}")
        check_split(split)
        if self.probe_seconds:
            split = replace(split, probes=first_seconds(split.probes, self.probe_seconds))
        return split

    @property
    def needs(self) -> str:
        return "someone recorded on two known days; or try protocol=cross_record"

    @abstractmethod
    def divide(self, loader: Loader) -> Split: ...


@dataclass(frozen=True, kw_only=True)
class WithinRecord(Protocol):
    """Each person's earliest eligible record, cut once between two beats (Chan et al. 2023)."""

    train_beats: int = 100
    probe_beats: int = 25
    min_seconds: float = 100.0
    short_train_share: float = 0.8

    @property
    def needs(self) -> str:
        return "a long enough record of each"

    def divide(self, loader: Loader) -> Split:
        if min(self.train_beats, self.probe_beats) < 1:
            raise PsrnetError("protocol.train_beats and protocol.probe_beats must be at least 1")
        _check_share("short_train_share", self.short_train_share)
        references, probes = [], []
        for entries in loader.people.values():
            for recording in loader.read(entries):
                if loader.database.short_records:
                    cut, stop = self._short_cut(recording), recording.n_samples
                elif fault := self._fault(recording):
                    loader.exclude(recording.source, fault)
                    continue
                else:
                    cut = _end_of_beat(recording, self.train_beats)
                    stop = _end_of_beat(recording, self.train_beats + self.probe_beats)
                references.append(recording.crop(0, cut))
                probes.append(recording.crop(cut, stop))
                break
        return Split(references, references, probes)

    def _fault(self, recording: Recording) -> str | None:
        if recording.duration_s < self.min_seconds:
            return f"lasts {recording.duration_s:.0f} s, less than {self.min_seconds:g} s"
        if recording.n_beats < self.train_beats + self.probe_beats:
            return f"has {recording.n_beats} clean beats, fewer than {self.train_beats + self.probe_beats}"
        return None

    def _short_cut(self, recording: Recording) -> int:
        beats = int(self.short_train_share * recording.n_beats)
        return _end_of_beat(recording, beats) if beats else int(self.short_train_share * recording.n_samples)


@dataclass(frozen=True, kw_only=True)
class CrossRecord(Protocol):
    """Each person's first record against their second."""

    @property
    def needs(self) -> str:
        return "someone with two records; or try protocol=within_record"

    def divide(self, loader: Loader) -> Split:
        pairs = [list(islice(loader.read(entries), 2)) for entries in loader.people.values()]
        references = [recording for pair in pairs for recording in pair[:1]]
        return Split(references, references, [recording for pair in pairs for recording in pair[1:]])


@dataclass(frozen=True, kw_only=True)
class CrossSession(Protocol):
    """Each person's first day against all their later days."""

    def divide(self, loader: Loader) -> Split:
        references, probes = _first_and_later_days(loader, list(loader.people))
        return Split(references, references, probes)


@dataclass(frozen=True, kw_only=True)
class UnseenSubjects(Protocol):
    """Learn from `learn_share` of the people, or from all of another database; test on the others."""

    learn_from: Database | None = None
    learn_share: float = 0.5
    seed: int = 0

    def divide(self, loader: Loader) -> Split:
        if self.learn_from is None:
            _check_share("learn_share", self.learn_share)
            learned = _choose_people(loader, self.learn_share, self.seed)
            background = [recording for person in learned for recording in loader.read(loader.people[person])]
        else:
            learned, background = [], _whole_database(self.learn_from, loader)
        others = [person for person in loader.people if person not in learned]
        return Split(background, *_first_and_later_days(loader, others))


@dataclass(frozen=True, kw_only=True)
class OpenSet(Protocol):
    """As `CrossSession`, but `stranger_share` of the people are neither learned from nor enrolled."""

    stranger_share: float = 0.3
    seed: int = 0

    def divide(self, loader: Loader) -> Split:
        _check_share("stranger_share", self.stranger_share)
        strangers = set(_choose_people(loader, self.stranger_share, self.seed))
        first_days, probes = _first_and_later_days(loader, list(loader.people))
        references = [recording for recording in first_days if recording.person not in strangers]
        return Split(references, references, probes)


def _end_of_beat(recording: Recording, number: int) -> int:
    return int(np.ceil(recording.extents[recording.kept][number - 1, 1]))


def _first_and_later_days(loader: Loader, people: list[str]) -> tuple[list[Recording], list[Recording]]:
    first: list[Recording] = []
    later: list[Recording] = []
    for person in people:
        entries = loader.people[person]
        # Someone with no date at all can still be a distractor.
        usable = [entry for entry in entries if entry.session is not None] or entries[:1]
        for entry in entries:
            if entry not in usable:
                loader.exclude(entry.key, "has no date")
        recordings = list(loader.read(usable))
        for recording in recordings:
            (first if recording.session == recordings[0].session else later).append(recording)
    return first, later


def _choose_people(loader: Loader, share: float, seed: int) -> list[str]:
    """The same share of those who came back and of those who did not, so that both sides have probes."""
    rng, chosen = np.random.default_rng(seed), []
    for came_back in (True, False):
        group = sorted(
            person for person, entries in loader.people.items() if _came_back(entries) == came_back
        )
        chosen += [group[index] for index in rng.permutation(len(group))[: round(share * len(group))]]
    return sorted(chosen)


def _came_back(entries: list[Entry]) -> bool:
    return len({entry.session for entry in entries} - {None}) > 1


def _whole_database(database: Database, report_to: Loader) -> list[Recording]:
    loader, prefix = Loader(database, report_to.leads), f"learn_from/{database.name}:"
    recordings = [recording for entries in loader.people.values() for recording in loader.read(entries)]
    report_to.notes += loader.notes
    report_to.excluded += [replace(each, key=prefix + each.key) for each in loader.excluded]
    # Two databases may use the same names for different people and files.
    return [replace(each, source=prefix + each.source, person=prefix + each.person) for each in recordings]


def _check_share(name: str, share: float) -> None:
    if not 0 < share < 1:
        raise PsrnetError(f"protocol.{name} must lie between 0 and 1, not {share}")
