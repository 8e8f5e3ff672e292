"""Take validation data from the training side of a split, as like its probes as the data allows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest

import numpy as np

from psrnet.ecg.recording import Recording
from psrnet.errors import PsrnetError
from psrnet.evaluation.split import Split, Validation, end_of_beat

#: One person's recordings, oldest first, in the groups that stay together.
Groups = list[list[Recording]]
_FEWEST_PEOPLE = 2


def hold_out(split: Split, share: float, seed: int) -> Split:
    """`split` with `share` of its training side set aside. The probes are not looked at."""
    rng = np.random.default_rng(seed)
    if split.enrols_unseen:
        validation = _unseen_people(_by_person(split.background), share, rng)
        unseen = {recording.person for recording in validation.references}
        background = [recording for recording in split.background if recording.person not in unseen]
        return replace(split, background=background, validation=validation)

    people = _by_person(split.references)
    validation = _whole_recordings(people, share, rng) or _last_beats(split.references, share)
    # A protocol may learn from more than it enrols.
    enrolled = {id(recording) for recording in split.references}
    others = [recording for recording in split.background if id(recording) not in enrolled]
    kept = validation.references
    return replace(split, background=kept + others, references=kept, validation=validation)


def _whole_recordings(people: Groups, share: float, rng: np.random.Generator) -> Validation | None:
    """People give their last day or recording in turn, until the share is reached. Each keeps their first."""
    everything = [recording for recordings in people for recording in recordings]
    wanted = max(_FEWEST_PEOPLE, round(share * len(everything)))
    shuffled = [people[index] for index in rng.permutation(len(people))]
    for kind, grouped in _SEPARATIONS.items():
        spare = [grouped(recordings)[:0:-1] for recordings in shuffled]
        taken: set[Recording] = set()
        for group in (group for turn in zip_longest(*spare) for group in turn if group):
            if len(taken) >= wanted and _n_people(list(taken)) >= _FEWEST_PEOPLE:
                break
            taken.update(group)
        # A handful of people who came back would make a metric that is mostly chance.
        if 2 * len(taken) >= wanted and _n_people(list(taken)) >= _FEWEST_PEOPLE:
            references = [recording for recording in everything if recording not in taken]
            return Validation(references, [recording for recording in everything if recording in taken], kind)
    return None


def _last_beats(recordings: Sequence[Recording], share: float) -> Validation:
    references, probes = [], []
    for recording in recordings:
        if recording.n_beats < 2:
            references.append(recording)
            continue
        held_out = min(max(1, round(share * recording.n_beats)), recording.n_beats - 1)
        cut = end_of_beat(recording, recording.n_beats - held_out)
        references.append(recording.crop(0, cut))
        probes.append(recording.crop(cut, recording.n_samples))
    if not probes:
        raise PsrnetError("protocol.validation finds no training recording with two clean beats to divide")
    return Validation(references, probes, "last_beats")


def _unseen_people(people: Groups, share: float, rng: np.random.Generator) -> Validation:
    """Whole people leave the training side. They are enrolled from their first day or recording."""
    if len(people) < 2 * _FEWEST_PEOPLE:
        raise PsrnetError(
            f"protocol.validation needs {_FEWEST_PEOPLE} unseen people and {_FEWEST_PEOPLE} to learn from, "
            f"but the training side has {len(people)}; use more people, or raise protocol.learn_share"
        )
    wanted = min(max(_FEWEST_PEOPLE, round(share * len(people))), len(people) - _FEWEST_PEOPLE)
    shuffled = [people[index] for index in rng.permutation(len(people))]
    for grouped in _SEPARATIONS.values():
        divided = [grouped(recordings) for recordings in shuffled]
        repeated = [groups for groups in divided if len(groups) > 1]
        if len(repeated) >= _FEWEST_PEOPLE:
            # As among the probes' people, some were recorded once and are only distractors.
            chosen = repeated[: max(_FEWEST_PEOPLE, round(wanted * len(repeated) / len(people)))]
            chosen += [groups for groups in divided if len(groups) == 1][: wanted - len(chosen)]
            references = [recording for groups in chosen for recording in groups[0]]
            probes = [recording for groups in chosen for group in groups[1:] for recording in group]
            return Validation(references, probes, "unseen_people")
    only_recordings = [recording for recordings in shuffled[:wanted] for recording in recordings]
    return replace(_last_beats(only_recordings, 0.5), kind="unseen_people")


def _by_person(recordings: Sequence[Recording]) -> Groups:
    people: dict[str, list[Recording]] = {}
    for recording in recordings:
        people.setdefault(recording.person, []).append(recording)
    return list(people.values())


def _n_people(recordings: Sequence[Recording]) -> int:
    return len({recording.person for recording in recordings})


def _by_day(recordings: list[Recording]) -> Groups:
    """An undated recording may be of the first day, so it stays with that."""
    undated = [recording for recording in recordings if recording.session is None]
    dated = (recording for recording in recordings if recording.session is not None)
    first, *later = [list(day) for _, day in groupby(dated, lambda each: each.session)] or [[]]
    return [first + undated, *later]


def _singly(recordings: list[Recording]) -> Groups:
    return [[recording] for recording in recordings]


_SEPARATIONS: dict[str, Callable[[list[Recording]], Groups]] = {
    "later_day": _by_day,
    "another_recording": _singly,
}
