"""From a record to a recording."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from psrnet.ecg.arrays import record_of_array
from psrnet.ecg.beats import judge_beats
from psrnet.ecg.filters import bridge_gaps, clean
from psrnet.ecg.qrs import find_r_peaks
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError
from psrnet.io.limits import MAX_FS, MIN_FS
from psrnet.io.record import Record


def prepare(
    record: Record | ArrayLike,
    person: object = "",
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
) -> Recording:
    """Filter every lead, then find and judge beats on the first. Finding none is no error here.

    A plain array needs `fs`. It is one lead, or several in its shorter direction, named by `leads`.
    """
    if not isinstance(record, Record):
        record = record_of_array(record, fs, leads)
    elif leads is not None or fs not in (None, record.fs):
        raise InputError(record.source, "is a Record, which has its own rate and leads; give neither")
    if not MIN_FS <= record.fs <= MAX_FS:
        raise InputError(record.source, f"a rate of {record.fs:g} Hz is outside {MIN_FS:g} to {MAX_FS:g} Hz")
    with np.errstate(over="ignore"):
        raw, stretches = bridge_gaps(np.atleast_2d(record.signal).astype(np.float32), record.fs)
    filtered = np.zeros_like(raw)
    peaks, extents, verdicts = [np.empty(0)], [np.empty((0, 2))], [np.empty(0, np.int8)]
    for stretch in stretches:
        for source, target in zip(raw[:, stretch], filtered[:, stretch], strict=True):
            target[:] = clean(source - np.median(source), record.fs)
        guide = filtered[0, stretch]
        found = find_r_peaks(guide, record.fs)
        found_extents, found_verdicts = judge_beats(guide, record.fs, found)
        peaks.append(found + stretch.start)
        extents.append(found_extents + stretch.start)
        verdicts.append(found_verdicts)
    return Recording(
        record.source,
        float(record.fs),
        record.leads,
        raw,
        filtered,
        np.concatenate(peaks),
        np.concatenate(extents),
        np.concatenate(verdicts),
        str(person),
        rate_source=record.rate_source,
    )
