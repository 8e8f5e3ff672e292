"""From a column of times to a sampling rate and the places where samples are missing."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnet.io.limits import check_duration, check_samples, is_plausible_rate

#: How late a computer may stamp a sample without any being lost.
LATENESS_S = 0.1
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_ENOUGH_STEPS = 200_000


class ClockError(ValueError):
    """A column of times gives no rate. The message says why."""


@dataclass(frozen=True)
class Timing:
    """`gap_lengths[i]` samples are missing before row `gap_rows[i]`."""

    fs: float
    gap_rows: np.ndarray
    gap_lengths: np.ndarray


def timing_of(times: np.ndarray, seconds_per_unit: float | None, lateness_s: float = LATENESS_S) -> Timing:
    """Times may be rounded, jittered, shared by a packet of samples, or missing here and there."""
    rows, steps = _ticks(times)
    if len(steps) < 3:
        raise ClockError("is too short or too coarse to give a rate")
    samples = np.diff(rows)
    some = slice(None, None, len(steps) // _ENOUGH_STEPS + 1)
    usual = float(np.median(steps[some]))
    if usual <= 0:
        raise ClockError("runs backwards")
    unit = seconds_per_unit or only_possible_unit(usual / float(np.median(samples[some])))
    if steps.min() * unit < -lateness_s:
        raise ClockError(f"runs backwards at sample {rows[int(steps.argmin()) + 1] + 1:,}")

    is_stamped_singly = rows[-1] - rows[0] < 1.01 * len(samples)
    if is_stamped_singly and lateness_s <= LATENESS_S and _is_steady(steps[some] / samples[some]):
        period = np.median(steps[some] / samples[some])
        gaps = np.flatnonzero(steps > 1.75 * period)
        gaps = gaps[steps[gaps] > (samples[gaps] + 0.75) * period]
    else:
        gaps = np.flatnonzero(steps > max(1.75 * np.quantile(steps[some], 0.9), lateness_s / unit))
    gap_seconds, gap_samples = steps[gaps] * unit, samples[gaps]
    steps[gaps] = 0
    seconds = float(steps.sum()) * unit
    if not seconds > 0:
        raise ClockError("does not advance")
    fs = float(samples.sum() - gap_samples.sum()) / seconds
    steps[gaps] = usual
    # Rounded times put 360 Hz at 359.99; a whole rate within their error is the true one.
    error_samples = fs * float(np.ptp(steps[some])) * unit + (1.01 if samples.max() > 1 else 0)
    if abs(fs - np.rint(fs)) <= max(error_samples / seconds, 1e-6 * fs):
        fs = float(np.rint(fs))
    if not is_plausible_rate(fs):
        raise ClockError(f"gives a rate of {fs:g} Hz, at which no ECG is recorded")
    return Timing(fs, rows[gaps + 1], np.maximum(np.rint(gap_seconds * fs) - gap_samples, 0))


def are_inserted(times: np.ndarray, rows: np.ndarray) -> bool | None:
    """Whether the marked rows lie between samples that follow each other, and so take no sample's place.

    None if the times cannot tell.
    """
    others = np.flatnonzero(~rows)
    steps, spans_marked = np.diff(times[others]), np.diff(others) > 1
    if not 0 < spans_marked.sum() < 0.6 * len(steps) or not (usual := np.median(steps[~spans_marked])) > 0:
        return None
    return bool(np.mean(steps[spans_marked] < 1.4 * usual) > 0.8)


def with_gaps(path: Path, signal: np.ndarray, timing: Timing) -> np.ndarray:
    """`signal` (leads, samples) with NaN for the samples that `timing` misses."""
    if not len(timing.gap_rows):
        return signal
    length = signal.shape[1] + timing.gap_lengths.sum()
    check_duration(path, length / timing.fs)
    check_samples(path, length * len(signal))
    spread = np.full((len(signal), int(length)), np.nan)
    start = 0
    for part, gap in zip(np.split(signal, timing.gap_rows, axis=1), [*timing.gap_lengths, 0], strict=True):
        spread[:, start : start + part.shape[1]] = part
        start += part.shape[1] + int(gap)
    return spread


def _ticks(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows at which the time changes, and its step from each of them to the next."""
    rows, known, is_known = np.arange(len(times), dtype=np.int32), times, np.isfinite(times)
    if not is_known.all():
        rows, known = rows[is_known], times[is_known]
    changes = np.concatenate([[True], known[1:] != known[:-1]])[: len(known)]
    if not changes.all():
        changes[0] = False  # The recording may have begun anywhere within its first tick.
        rows, known = rows[changes], known[changes]
    return rows, np.diff(known)


def only_possible_unit(step: float) -> float:
    if abs(step - 1) < 1e-9:
        raise ClockError("has no unit and could count samples or milliseconds")
    # The plausible rates span less than a factor of 1000, so at most one unit fits.
    for unit in _UNITS:
        if is_plausible_rate(1 / step / unit):
            return unit
    raise ClockError("has no unit and fits none")


def _is_steady(steps: np.ndarray) -> bool:
    """Whether a doubled step means a lost sample, and not rounding or a late stamp."""
    usual = np.median(steps)
    if usual <= 0:
        return False
    ratios = steps / usual
    doubled = np.mean(np.abs(ratios - 2) < 0.25)
    counts_last_digit = abs(np.log10(usual) - np.rint(np.log10(usual))) < 1e-3
    if counts_last_digit and doubled > 0.02:
        return False
    return bool(np.mean(ratios < 0.4) <= doubled / 4 and np.mean(np.abs(ratios - 1) < 0.25) > 0.8)
