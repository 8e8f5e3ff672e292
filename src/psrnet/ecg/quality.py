"""Whether a recording is an ECG that can be judged at all."""

import numpy as np

from psrnet.ecg.recording import Recording
from psrnet.ecg.sampling import unit_rows
from psrnet.errors import InputError

_LEAST_BEATS = 5
_LEAST_SECONDS = 3.0
_HEART_RATE_RANGE_BPM = (28.0, 220.0)
_LEAST_SHARE_KEPT = 0.3
_LEAST_AGREEMENT = 0.6
_LEAST_SLOPE_CONTRAST = 3.0


def require_ecg(recording: Recording) -> None:
    """Raise `InputError` with the reason unless the recording holds enough believable heartbeats."""
    if cause := _fault(recording):
        raise InputError(recording.source, cause)


def _fault(recording: Recording) -> str | None:
    check_rate = f"check that the rate is {recording.fs:g} Hz (--fs)"
    if recording.duration_s < _LEAST_SECONDS:
        return f"is too short: {recording.duration_s:.1f} s at {recording.fs:g} Hz; record 10 s or more"
    if np.ptp(recording.raw[0]) == 0:
        return "is a flat line; check the electrodes and the lead (--lead)"
    rate = recording.heart_rate_bpm
    if rate is not None and not _HEART_RATE_RANGE_BPM[0] <= rate <= _HEART_RATE_RANGE_BPM[1]:
        return f"implies an impossible heart rate of {rate:.0f} bpm, so it may be no ECG; {check_rate}"
    detected, kept = len(recording.peaks), recording.n_beats
    if detected > 2 * _LEAST_BEATS and kept < _LEAST_SHARE_KEPT * detected:
        return f"is noise or no ECG: only {kept} of {detected} detected beats look alike; {check_rate}"
    if kept < _LEAST_BEATS:
        return f"has too few usable beats ({kept}; {_LEAST_BEATS} are needed); record a longer, cleaner ECG"
    beats = recording.windows(200, 400, 250)[:, 0].astype(np.float64)
    typical = np.median(beats, axis=0)
    if np.median(unit_rows(beats) @ unit_rows(typical)) < _LEAST_AGREEMENT:
        return f"is noise or no ECG: its beats do not repeat; {check_rate}"
    slopes = np.abs(np.diff(typical))
    if slopes.max() < _LEAST_SLOPE_CONTRAST * slopes.mean():
        return f"has no QRS complexes: it is a smooth wave, not an ECG; {check_rate}"
    return None
