"""Samples and leads as a Python caller gives them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from psrnet.errors import InputError
from psrnet.io.leads import TWELVE_LEADS
from psrnet.io.record import Record

_USUAL_LEADS = {1: ("I",), 12: TWELVE_LEADS}


def record_of_array(samples: ArrayLike, fs: float | None, leads: Sequence[str] | None) -> Record:
    try:
        signal = np.atleast_2d(np.asarray(samples, np.float64))
    except (TypeError, ValueError) as error:
        raise InputError("the array", "holds no numbers; psrnet.read_record reads a file") from error
    if fs is None:
        raise InputError("the array", "does not say its sampling rate; give it as fs=")
    if signal.ndim > 2 or not signal.size:
        raise InputError("the array", f"has the shape {signal.shape}, not (samples,) or (leads, samples)")
    signal = signal.T if len(signal) > signal.shape[1] else signal
    names = (leads,) if isinstance(leads, str) else leads or _USUAL_LEADS.get(len(signal), ())
    if len(names) != len(signal):
        raise InputError("the array", f"has {len(signal)} leads; give as many names in leads=")
    return Record(signal, float(fs), tuple(names), "the array")
