"""The sampling rate, between what a file states and what the user gave."""

import logging
import math
from pathlib import Path

from psrnet.errors import InputError
from psrnet.io.limits import MAX_FS, MIN_FS, is_plausible_rate

_log = logging.getLogger(__name__)


def same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=0.01)


def settle_rate(path: Path, stated: float | None, given: float | None) -> float:
    """A file's own rate wins, so that one `--fs` can serve a mixed batch of files."""
    if stated is not None and is_plausible_rate(stated):
        if given is not None and not same_rate(stated, given):
            _log.warning("%s: read at its own rate of %g Hz, not at the %g Hz given", path, stated, given)
        return float(stated)
    rate = stated if given is None else given
    if rate is None:
        raise InputError(path, "does not state its sampling rate; give it with --fs")
    if not is_plausible_rate(rate):
        raise InputError(
            path,
            f"a sampling rate of {rate:g} Hz is outside the limits of {MIN_FS:g} to {MAX_FS:g} Hz; "
            "give the true rate with --fs",
        )
    return float(rate)
