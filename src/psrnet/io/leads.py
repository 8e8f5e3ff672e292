"""Lead names in their many spellings, and the choice of channels from a file."""

import re
from collections.abc import Sequence
from os import PathLike

from psrnet.errors import InputError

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
_UNIT = re.compile(r"[\[(].*?[\])]|[ _/]+(?:in )?(?:[mun\u00b5\u03bc]|milli|micro)?v(?:olts?)?$")
_PREFIX = re.compile(r"^(?:e[ck]g|mdc|lead|ableitung|d[e\u00e9]rivation|derivaci[o\u00f3]n|frank)+")
_NAMES_ECG = re.compile(r"e[ck]g|^(?:lead|ableitung)|^(?:v\d?r?|mcl\d?|c[msc]\d|mv\d|d\d)$")
_NAMES_OTHER = re.compile(
    r"^(?:resp|abp|art|pap|cvp|icp|n?i?bp|pleth|ppg|sp?a?o2|eeg|emg|eog|eda|gsr|acc|gyr|mag|temp|flow|"
    r"pulse|heartrate|marker|event|status|annot|label|trigger|battery|quality|nseq)|^(?:hr|rr|ibi|bpm)\d*$"
)


class MissingLeadError(InputError):
    """A file lacks a lead that was asked for."""


def standard_name(label: str) -> str:
    """The usual name of the lead that `label` spells (`ECG lead ii [mV]` is II), else `label` itself."""
    return _standard_lead(label) or label.strip()


def names_ecg(label: str) -> bool:
    return _standard_lead(label) is not None or bool(_NAMES_ECG.search(_squeezed(label)))


def names_other_signal(label: str) -> bool:
    return not names_ecg(label) and bool(_NAMES_OTHER.search(_squeezed(label)))


def choose_channels(
    source: str | PathLike[str], labels: Sequence[str], leads: Sequence[str] | None
) -> tuple[list[int], tuple[str, ...]]:
    """The positions in `labels` of `leads`, or of the one default lead, and their names in a `Record`."""
    names = [standard_name(label) or str(number) for number, label in enumerate(labels, 1)]
    candidates = [index for index, label in enumerate(labels) if names_ecg(label)] or [
        index for index, label in enumerate(labels) if not names_other_signal(label)
    ]
    if len(candidates) == 1 and _is_anonymous(labels[candidates[0]]):
        names[candidates[0]] = "I"  # What watches, straps and hand-held devices come nearest to.
    if leads is None:
        chosen = [_default_channel(source, labels, names, candidates)]
    else:
        chosen = [_find_channel(source, labels, names, lead) for lead in leads]
    return chosen, tuple(names[index] for index in chosen)


def _default_channel(
    source: str | PathLike[str], labels: Sequence[str], names: list[str], candidates: list[int]
) -> int:
    if "I" in names:
        return names.index("I")
    if not candidates:
        raise InputError(source, f"holds no ECG, only {_listed(names)}; name a channel with --lead to use it")
    if len(candidates) > 1 and not names_ecg(labels[candidates[0]]):
        choices = _listed([names[index] for index in candidates])
        raise InputError(
            source, f"has several channels that could be the ECG ({choices}); choose with --lead"
        )
    return candidates[0]


def _find_channel(source: str | PathLike[str], labels: Sequence[str], names: list[str], lead: str) -> int:
    wanted = standard_name(lead)
    for spellings, spelled in (
        ([label.strip().casefold() for label in labels], lead.strip().casefold()),
        (names, wanted),
        (names, _MODIFIED.get(wanted)),
        ([_squeezed(label) for label in labels], _squeezed(lead) or None),
        ([str(number) for number in range(1, len(labels) + 1)], wanted),
    ):
        if spelled is not None and spelled in spellings:
            return spellings.index(spelled)
    raise MissingLeadError(source, f"has no lead {wanted}, only {_listed(names)}")


def _squeezed(label: str) -> str:
    return re.sub(r"[\W_]+", "", _UNIT.sub("", label.strip().lower()))


def _standard_lead(label: str) -> str | None:
    squeezed = _squeezed(label)
    return _SPELLINGS.get(_PREFIX.sub("", squeezed)) or _SPELLINGS.get(squeezed.removeprefix("ecg"))


def _is_anonymous(label: str) -> bool:
    """True for `ECG`, `value` or no label at all: nothing tells where the electrodes were."""
    return not names_ecg(label) or (
        _standard_lead(label) is None and bool(re.search("e[ck]g", _squeezed(label)))
    )


def _listed(names: Sequence[str]) -> str:
    shown = [name[:30] for name in names[:16]]
    return ", ".join(shown) + (" and more" if len(names) > len(shown) else "")
