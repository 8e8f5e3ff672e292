"""Lead names in their many spellings, and the choice of channels from a file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from os import PathLike

from psrnet.errors import InputError
from psrnet.io.units import millivolts_per_unit, words

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_STANDARD = (*TWELVE_LEADS, "X", "Y", "Z")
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
_ECG_WORD = "e[ck]g|ele[ck]tro[ck]ardiogra[mf]+[ae]?|[эе]кг|心[电電][图図圖]?|심전도"
_PREFIX = re.compile(
    rf"^(?:{_ECG_WORD}|mdc|lead|ableitung|d[eé]rivation|derivaci[oó]n|derivazione|отведение|frank)+|[导導][联聯]|誘導"
)
#: A limb lead by its two electrodes, as Shimmer names them.
_ELECTRODES = {"I": ("la", "ra"), "II": ("ll", "ra"), "III": ("ll", "la")}
_AXES = ("x", "y", "z")
_OTHER_LEAD = re.compile(r"v\dr?|mcl\d?|c[msc]\d|mv\d")
_NAMES_ECG = re.compile(rf"{_ECG_WORD}|^(?:lead|ableitung)|^(?:{_OTHER_LEAD.pattern})$")
_DERIVED = re.compile(
    r"rate$|quality|peak|status|marker|event|annot|label|flag|trigger|leads?off|ecg(?:tohr|ibi|resp|hr(?!es)|rr)"
)
_OTHER_SIGNAL = re.compile(
    r"^(?:resp|abp|art|pap|cvp|icp|n?i?bp|pleth|ppg|bvp|s[pa]?o2|eeg|emg|eog|eda|gsr|acc|gyr|temp|flow|pulse"
    r"|battery|rrinterval|herzfrequenz|puls$|atmung|心拍|心率|呼吸|пульс|чсс|(?:hr|rr|ibi|bpm)(?:\d*|ms|bpm)$)"
)
#: Whole words that name another signal, wherever in a label they stand.
_OTHER_KIND = re.compile(
    r"f?(?:[pbsgia]cg|ppg|bvp|pleth|eeg|s?emg|eog|egg|eda|gsr|abp|spo2|resp)\d*|respirat\w+|audio|microphone"
    r"|(?:[pf]h?ono|bal+isto|s[ei]+smo|gyro|apex|impedan[cz]e?)[ck]ardiogra\w+|\w*plethysmogra\w+"
    r"|ele[ck]tro(?:en[cz]e|myo|o[ck]ulo|gastro|derm)\w+|stethoscope|heartsounds?|herzt[oö]ne?|фкг|心音図?"
)
_NAMES_OTHER = re.compile(
    rf"{_OTHER_SIGNAL.pattern}|^(?:nseq|counter|inde?x|idx|subject|person|patient|participant|(?:id|age)\d*$)"
)


class MissingLeadError(InputError):
    """A file lacks a lead that was asked for."""


def names_ecg(label: str) -> bool:
    squeezed = _squeezed(label)
    return standard_lead(label) is not None or bool(
        _NAMES_ECG.search(squeezed) and not _DERIVED.search(squeezed)
    )


def mentions_ecg(text: str) -> bool:
    squeezed = _squeezed(text)
    return bool(re.search(_ECG_WORD, squeezed) and not _DERIVED.search(squeezed))


def is_ecg_name(label: str) -> bool:
    """Whether a label is `ECG`, `ECG 2` or a lead's name, and nothing more."""
    squeezed = _squeezed(label)
    is_lead = standard_lead(label) is not None and squeezed not in _AXES
    return is_lead or bool(re.fullmatch(rf"(?:raw)?(?:{_ECG_WORD})(?:raw)?\d*", squeezed))


def names_other_signal(label: str) -> bool:
    squeezed = _squeezed(label)
    return bool(_OTHER_SIGNAL.search(squeezed) or other_signal_in(label)) or squeezed.endswith("rate")


def other_signal_in(text: str) -> str:
    """The word, such as `pcg`, by which a text says that it is about another signal and not about an ECG."""
    parts = words(text)
    if re.search(_ECG_WORD, "".join(parts)):
        return ""
    return next(filter(_OTHER_KIND.fullmatch, [*parts, *map("".join, pairwise(parts))]), "")


def choose_channels(
    source: str | PathLike[str], labels: Mapping[int, str], leads: Sequence[str] | None
) -> tuple[list[int], tuple[str, ...]]:
    """The positions of `leads`, or of the one default lead, and their names in a `Record`."""
    names = {
        position: standard_lead(label) or label.strip() or str(position + 1)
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
    labels = {at: label for at, label in labels.items() if not other_signal_in(label)}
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
    firsts = [position for position in candidates if names[position] == "I"]
    return _calibrated_first(labels, firsts) if firsts else candidates[0]


def _calibrated_first(labels: Mapping[int, str], positions: list[int]) -> int:
    """A lead may be there twice, in a converter's counts and in volts."""
    return min(positions, key=lambda position: "raw" in words(labels[position]))


def _find_channel(
    source: str | PathLike[str], labels: Mapping[int, str], names: dict[int, str], lead: str
) -> int:
    wanted = standard_lead(lead) or lead.strip()
    for spellings, spelled in (
        ({at: label.strip().casefold() for at, label in labels.items()}, lead.strip().casefold()),
        (names, wanted),
        (names, _MODIFIED.get(wanted)),
        ({at: _squeezed(label) for at, label in labels.items()}, _squeezed(lead)),
        ({at: word for at, label in labels.items() for word in words(label)[:1]}, wanted.lower()),
        ({at: str(at + 1) for at in labels}, wanted),
    ):
        if found := [position for position, spelling in spellings.items() if spelled and spelling == spelled]:
            return _calibrated_first(labels, found) if spellings is names else found[0]
    raise MissingLeadError(source, f"has no lead {wanted}, only {_listed(names.values())}")


def _squeezed(label: str) -> str:
    return "".join(word for word in words(label) if not _is_unit(word)) or label.strip().lower()


def _is_unit(word: str) -> bool:
    return word == "in" or millivolts_per_unit(word) is not None


def standard_lead(label: str) -> str | None:
    for squeezed in (_squeezed(label), _squeezed(re.sub(r"[\[(].*", "", label))):
        if name := _SPELLINGS.get(_PREFIX.sub("", squeezed)) or _SPELLINGS.get(squeezed.removeprefix("ecg")):
            return name
    parts = words(label)
    if _DERIVED.search("".join(parts)):
        return None
    pairs = set(pairwise(parts))
    return next((name for name, pair in _ELECTRODES.items() if pairs & {pair, pair[::-1]}), None)


def _is_anonymous(label: str) -> bool:
    """True for `ECG`, `value` or no label at all: nothing tells where the electrodes were."""
    squeezed = _squeezed(label)
    return squeezed in _AXES or not (standard_lead(label) or _OTHER_LEAD.fullmatch(_PREFIX.sub("", squeezed)))


def _listed(names: Iterable[str]) -> str:
    shown = [re.sub(r"[\x00-\x1f\x7f-\x9f]", "", name)[:30] for name in names]
    return ", ".join(shown[:16]) + (" and more" if len(shown) > 16 else "")
