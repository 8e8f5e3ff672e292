"""Lead names in their many spellings, and the choice of channels from a file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike

from psrnet.errors import InputError
from psrnet.io.units import millivolts_per_unit, words

_STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6", "X", "Y", "Z")
_MODIFIED = {"I": "MLI", "II": "MLII", "III": "MLIII"}
_SPELLINGS = {name.lower(): name for name in (*_STANDARD, *_MODIFIED.values())} | {
    "vx": "X",
    "vy": "Y",
    "vz": "Z",
    "di": "I",
    "dii": "II",
    "diii": "III",
    "lead1": "I",
    "lead2": "II",
    "lead3": "III",
}
_PREFIX = re.compile(r"^(?:e[ck]g|mdc|lead|ableitung|d[e\u00e9]rivation|derivaci[o\u00f3]n|frank)+")
_AXES = ("x", "y", "z")
_OTHER_LEAD = re.compile(r"v\dr?|mcl\d?|c[msc]\d|mv\d")
_NAMES_ECG = re.compile(rf"e[ck]g|^(?:lead|ableitung)|^(?:{_OTHER_LEAD.pattern})$")
_DERIVED = re.compile(r"rate$|quality|peak|status|marker|event|annot|label|flag|trigger|leads?off")
_NAMES_OTHER = re.compile(
    r"^(?:resp|abp|art|pap|cvp|icp|n?i?bp|pleth|ppg|bvp|s[pa]?o2|eeg|emg|eog|eda|gsr|acc|gyr|temp|flow|"
    r"pulse|battery|nseq|counter|inde?x|idx|subject|person|patient|participant)|^(?:hr|rr|ibi|bpm|id|age)(?:\d*|ms|bpm)$"
)


class MissingLeadError(InputError):
    """A file lacks a lead that was asked for."""


def names_ecg(label: str) -> bool:
    squeezed = _squeezed(label)
    return _standard_lead(label) is not None or bool(
        _NAMES_ECG.search(squeezed) and not _DERIVED.search(squeezed)
    )


def choose_channels(
    source: str | PathLike[str], labels: Mapping[int, str], leads: Sequence[str] | None
) -> tuple[list[int], tuple[str, ...]]:
    """The positions of `leads`, or of the one default lead, and their names in a `Record`."""
    names = {
        position: _standard_lead(label) or label.strip() or str(position + 1)
        for position, label in labels.items()
    }
    candidates = _ecg_candidates(labels)
    if len(candidates) == 1 and _is_anonymous(labels[candidates[0]]):
        names[candidates[0]] = "I"  # What watches, straps and hand-held devices come nearest to.
    if leads is None:
        chosen = [_default_channel(source, labels, names, candidates)]
    else:
        chosen = [_find_channel(source, labels, names, lead) for lead in leads]
    return chosen, tuple(names[position] for position in chosen)


def _ecg_candidates(labels: Mapping[int, str]) -> list[int]:
    # A bare x, y or z is more often an accelerometer's axis, or a plot's, than a Frank lead.
    named = [at for at, label in labels.items() if names_ecg(label) and _squeezed(label) not in _AXES]
    unknown = [at for at, label in labels.items() if not _NAMES_OTHER.search(_squeezed(label))]
    return named or [at for at in unknown if not _DERIVED.search(_squeezed(labels[at]))]


def _default_channel(
    source: str | PathLike[str], labels: Mapping[int, str], names: dict[int, str], candidates: list[int]
) -> int:
    if not candidates:
        raise InputError(
            source, f"holds no ECG, only {_listed(names.values())}; choose one with --lead if it is"
        )
    if len(candidates) > 1 and not all(names_ecg(labels[position]) for position in candidates):
        choices = _listed(names[position] for position in candidates)
        raise InputError(
            source, f"has several channels that could be the ECG ({choices}); choose with --lead"
        )
    return next((position for position in candidates if names[position] == "I"), candidates[0])


def _find_channel(
    source: str | PathLike[str], labels: Mapping[int, str], names: dict[int, str], lead: str
) -> int:
    wanted = _standard_lead(lead) or lead.strip()
    for spellings, spelled in (
        ({at: label.strip().casefold() for at, label in labels.items()}, lead.strip().casefold()),
        (names, wanted),
        (names, _MODIFIED.get(wanted)),
        ({at: _squeezed(label) for at, label in labels.items()}, _squeezed(lead)),
        ({at: word for at, label in labels.items() for word in words(label)[:1]}, wanted.lower()),
        ({at: str(at + 1) for at in labels}, wanted),
    ):
        for position, spelling in spellings.items():
            if spelled and spelling == spelled:
                return position
    raise MissingLeadError(source, f"has no lead {wanted}, only {_listed(names.values())}")


def _squeezed(label: str) -> str:
    return "".join(word for word in words(label) if not _is_unit(word)) or label.strip().lower()


def _is_unit(word: str) -> bool:
    return word == "in" or millivolts_per_unit(word) is not None


def _standard_lead(label: str) -> str | None:
    for squeezed in (_squeezed(label), _squeezed(re.sub(r"[\[(].*", "", label))):
        if name := _SPELLINGS.get(_PREFIX.sub("", squeezed)) or _SPELLINGS.get(squeezed.removeprefix("ecg")):
            return name
    return None


def _is_anonymous(label: str) -> bool:
    """True for `ECG`, `value` or no label at all: nothing tells where the electrodes were."""
    squeezed = _squeezed(label)
    return squeezed in _AXES or not (
        _standard_lead(label) or _OTHER_LEAD.fullmatch(_PREFIX.sub("", squeezed))
    )


def _listed(names: Iterable[str]) -> str:
    shown = [re.sub(r"[\x00-\x1f\x7f-\x9f]", "", name)[:30] for name in names]
    return ", ".join(shown[:16]) + (" and more" if len(shown) > 16 else "")
