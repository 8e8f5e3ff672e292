"""From a record to a recording."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from psrnet.ecg.arrays import record_of_array
from psrnet.ecg.beats import Verdict, are_damaged, judge_beats
from psrnet.ecg.filters import bridge_gaps, clean, redraw_bridges
from psrnet.ecg.qrs import find_r_peaks
from psrnet.ecg.recording import Recording
from psrnet.errors import InputError
from psrnet.io.limits import MAX_FS, MIN_FS
from psrnet.io.record import Record

#: Straight bridges will do where no more than this share of the samples is missing.
_HARMLESS_LOSS = 0.01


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
        raw = np.atleast_2d(record.signal).astype(np.float32)
    missing = np.asarray(~np.isfinite(raw).all(axis=0))
    raw, stretches = bridge_gaps(raw, record.fs)
    filtered = np.zeros_like(raw)
    peaks, extents, verdicts = [np.empty(0)], [np.empty((0, 2))], [np.empty(0, np.int8)]
    for stretch in stretches:
        found = _filter_and_detect(raw[:, stretch], filtered[:, stretch], missing[stretch], record.fs)
        found_extents, found_verdicts = judge_beats(filtered[0, stretch], record.fs, found)
        found_verdicts[are_damaged(missing[stretch], record.fs, found, found_extents)] = Verdict.INCOMPLETE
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
        n_missing=int(missing.sum()),
    )


def _filter_and_detect(raw: np.ndarray, filtered: np.ndarray, missing: np.ndarray, fs: float) -> np.ndarray:
    """Fill `filtered`, and return the peaks. Once these are known, the bridges in `raw` are drawn better."""
    peaks, is_lossy = np.empty(0), missing.mean() > _HARMLESS_LOSS
    for _ in range(2 if is_lossy else 1):
        for source, target in zip(raw, filtered, strict=True):
            if is_lossy:
                redraw_bridges(source, missing, fs, peaks)
            target[:] = clean(source - np.median(source), fs)
        peaks = find_r_peaks(filtered[0], fs)
    return peaks
