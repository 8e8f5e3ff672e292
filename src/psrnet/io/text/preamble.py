"""What the lines above a table state about it, such as `fs = 250`, `Unit,µV` or `Labels:= ECG`.

Only rates, channel names and units are ever taken from them. They may also hold a name and a date of birth.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from psrnet.io.leads import other_signal_in
from psrnet.io.rate import Rate
from psrnet.io.text.rates import LONGEST_STATEMENT, stated_rate, states_rate
from psrnet.io.units import millivolts_per_unit, words

_LEAD = re.compile(
    r"(?:lead|ableitung|d.rivation|derivaci.n|derivazione|deriva..o|afleiding|отведение)[\s\"',;:=|]+"
    r"(i{1,3}|av[rlf]|v[1-6])\b",
    re.IGNORECASE,
)
_UNIT_KEY = re.compile(
    r"\b(?:units?|einheit|unit[eéà]|unidade?|eenheid|enhe[dt]|yksikkö|jedno[st]t?ka|birim|единиц\w*"
    r"|[単单單]位|단위)\b",
    re.IGNORECASE,
)
_PERSONAL_KEY = re.compile(
    r"\W*(?:name|nom|nombre|nome|naam|na[mv]n|nimi|imię|имя|名前|氏名|姓名|이름|patient ?name"
    r"|date of birth|dob|geburtsdatum|date de naissance|(?:fecha|data) d[ei] na[sc]\w+|geboortedatum"
    r"|дата рождения|生年月日|出生日期|생년월일)\b",
    re.IGNORECASE,
)
_NAMES_LINE = re.compile(
    r"\W*(?:(?:channel|column|signal)[ _]?(?:name|title|label)s?|labels?|channels|columns|signals|leads)"
    r"\s*[:=]+[\s,;]*(.*[^\W\d].*)",
    re.IGNORECASE,
)
_KIND_LINE = re.compile(
    r"\W*(?:(?:signal|sensor|data|channel|recording)[ _]?(?:type|name)?|type|modality)\s*[:=,;\t]+(.*)",
    re.IGNORECASE,
)
_UNIT_NAMES = {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}


@dataclass(frozen=True)
class Preamble:
    """What is known of a table before its columns are looked at.

    `lead` is that of a lone channel, and `unit` that of channels which name none. `channels` name the last
    columns, so that times before them are left out; `aliases` are their other names. `columns` name them by
    position instead. The first `n_lines` are no samples, and a line that begins with `block_start` begins
    another recording.
    """

    rate: Rate | None = None
    lead: str = ""
    unit: str = ""
    channels: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    columns: dict[int, str] = field(default_factory=dict)
    n_lines: int = 0
    block_start: str = ""
    #: What a lone channel is said to hold, if that is no ECG.
    other_signal: str = ""


def is_statement(line: str) -> bool:
    """Whether a line is a key with its value, and so neither column names nor samples."""
    line = line[:LONGEST_STATEMENT]
    is_unit = bool(_units(" ".join(words(line)[:2])))
    is_lead = bool(re.match(r"\W*(?![IV]+\W)(\w{2,})\W+\1\s*I\W*$", line, re.IGNORECASE))
    return is_unit or is_lead or bool(_NAMES_LINE.match(line)) or states_rate(line)


def is_personal(line: str) -> bool:
    return bool(_PERSONAL_KEY.match(line[:LONGEST_STATEMENT]))


def read_preamble(lines: Sequence[str]) -> Preamble:
    leads = [found[1] for line in lines if not is_personal(line) and (found := _LEAD.search(line))]
    unit_line = next((line for line in reversed(lines) if _units(line)), "")
    names = next((_listed(found[1]) for line in lines if (found := _NAMES_LINE.match(line[:2000]))), [])
    units = _listed(re.split(r"[:=]+", unit_line, maxsplit=1)[-1])
    if len(units) == len(names) > 1:
        names, unit_line = [f"{name} {unit}" for name, unit in zip(names, units, strict=True)], ""
    kinds = (other_signal_in(found[1]) for line in lines if (found := _KIND_LINE.match(line[:200])))
    unit = "".join(_units(unit_line)[-1:]) if len(set(_units(unit_line))) == 1 else ""
    return Preamble(
        stated_rate(lines),
        "".join(leads[-1:]),
        unit,
        tuple(names),
        other_signal=next(filter(None, kinds), ""),
    )


def _listed(text: str) -> list[str]:
    text = text.strip(" \t,;[]")
    return [
        cell.strip(" \"'")
        for cell in (re.split("[\t,;]", text) if re.search("[\t,;]", text) else text.split())
    ]


def _units(line: str) -> list[str]:
    line = line[:LONGEST_STATEMENT]
    scales = map(millivolts_per_unit, words(line)) if _UNIT_KEY.search(line) else ()
    return [_UNIT_NAMES[scale] for scale in scales if scale]
