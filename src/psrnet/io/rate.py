"""The sampling rate, between what a file states and what the user gave."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from psrnet.errors import InputError
from psrnet.io.limits import MAX_FS, MIN_FS, is_plausible_rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.units import words

_RATE_LABEL = re.compile(
    r"(?:ecg)?(?:fs|sr|srate|sfreq|(?:sampl(?:e|ing))?(?:rate|freq|frequency))(?:in)?(?:hz)?"
)


class Rate(NamedTuple):
    """`source` completes "the rate came from". A guess yields to a time column and to `--fs`."""

    hz: float
    source: str = "its header"
    is_guess: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        note = f"its rate is taken to be {self.hz:g} Hz, from {self.source}; if it is not, give it with --fs"
        return (note,) if self.is_guess else ()


def same_rate(first: float, second: float, tolerance: float = 0.01) -> bool:
    return math.isclose(first, second, rel_tol=tolerance)


def names_rate(label: str) -> bool:
    return bool(_RATE_LABEL.fullmatch("".join(words(label))))


def rate_of_interval(number: str, seconds_per_unit: float) -> float:
    """`0.002778` s is 360 Hz: the roundest rate that is written so, if there are digits enough to tell."""
    interval = float(number) * seconds_per_unit
    if not interval > 0 or not is_plausible_rate(1 / interval):
        return math.nan
    digits = len(number.lower().partition("e")[0].replace(".", "").lstrip("0"))
    for whole in (round(1 / interval, -1), round(1 / interval)) if digits > 2 else ():
        if float(f"{1 / whole / seconds_per_unit:.{digits}g}") == float(number):
            return float(whole)
    return round(1 / interval, 6)


def settle_rate(path: Path, stated: Rate | None, request: Request) -> Rate:
    """A file's own rate wins over `--fs`, so that one flag serves a mixed batch; `--force-fs` wins always."""
    if request.force_fs is not None:
        rate = Rate(request.force_fs, "--force-fs")
    elif stated and (request.fs is None or (is_plausible_rate(stated.hz) and not stated.is_guess)):
        rate = stated
    elif request.fs is not None:
        rate = Rate(request.fs, "--fs")
    else:
        raise InputError(path, "does not state its sampling rate; give it with --fs")
    if not is_plausible_rate(rate.hz):
        raise InputError(
            path,
            f"a sampling rate of {rate.hz:g} Hz is outside the limits of {MIN_FS:g} to {MAX_FS:g} Hz; "
            f"give the true rate with {'--fs' if request.force_fs is None else '--force-fs'}",
        )
    return rate._replace(hz=float(rate.hz))


def overruled_fs(record: Record, request: Request) -> tuple[str, ...]:
    """A note, if `--fs` was given and is not the record's rate."""
    if request.fs is None or same_rate(record.fs, request.fs):
        return ()
    note = f"read at the {record.fs:g} Hz from {record.rate_source}, not at the {request.fs:g} Hz given"
    return (note + "; --force-fs overrules a file" * (request.force_fs is None),)
