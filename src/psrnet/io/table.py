"""Columns of numbers, from text or an array: which is time, which is the ECG, and at what rate."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.clock import ClockError, Timing, timing_of, with_gaps
from psrnet.io.leads import choose_channels, names_ecg
from psrnet.io.rate import same_rate, settle_rate
from psrnet.io.record import Record
from psrnet.io.units import millivolts_per_unit, seconds_per_unit, words

_log = logging.getLogger(__name__)

_TIME_WORD = re.compile(r"t|ts|\w*time(?:stamps?)?|time\w+|zeit\w*|temps|tiempo|tempo|tijd|elapsed|epoch")
_INDEX_LABEL = re.compile(r"index|idx|id|row|n|nr|no|count(?:er)?|unnamed 0|samples?(?: (?:n\w*|index|id))?")


@dataclass(frozen=True)
class Column:
    """`start` holds the first values. `holds_timestamps` marks clock times, which are given in seconds."""

    label: str
    start: np.ndarray
    holds_timestamps: bool = False


@dataclass(frozen=True)
class Table:
    """`columns` are keyed by position. `load` reads some of them in full, each as a fresh float array."""

    path: Path
    columns: dict[int, Column]
    load: Callable[[list[int]], list[np.ndarray]]
    fs: float | None = None


def names_time(label: str) -> bool:
    parts = words(label)
    is_bare_unit = len(parts) == 1 and seconds_per_unit(label) is not None
    return is_bare_unit or any(_TIME_WORD.fullmatch(word) for word in parts)


def record_from_table(table: Table, fs: float | None, leads: Sequence[str] | None) -> Record:
    clocks, counters, channels = _roles(table.columns)
    if not channels:
        raise InputError(table.path, "has no column of samples, only times or row numbers")
    chosen, names = choose_channels(table.path, channels, leads)
    pace = [_best_clock(table.columns, clocks)] if clocks else counters[:1]
    # Settled early where it can be, so that a long file is not read in vain.
    rate = None if clocks else settle_rate(table.path, table.fs, fs)
    loaded = table.load(chosen + pace)
    times = loaded.pop() if pace else None
    for position, values in zip(chosen, loaded, strict=True):
        values *= millivolts_per_unit(channels[position]) or 1.0
    signal = loaded[0][None] if len(loaded) == 1 else np.stack(loaded)

    timing = None
    if times is not None:
        if np.isnan(signal[:, -1:]).all():
            times[-1:] = np.nan  # A last line that was cut off may hold half a time.
        timing = _clock_timing(table, pace[0], times, fs) if clocks else _counter_timing(times, rate)
    if timing is None:
        return Record(signal, rate or settle_rate(table.path, table.fs, fs), names, str(table.path))
    return Record(with_gaps(table.path, signal, timing), timing.fs, names, str(table.path))


def _roles(columns: dict[int, Column]) -> tuple[list[int], list[int], dict[int, str]]:
    clocks, counters, channels = [], [], {}
    for position, column in columns.items():
        steps = np.diff(column.start[np.isfinite(column.start)])
        rises = len(columns) > 1 and len(steps) > 2 and np.mean(steps > 0) > 0.98
        # A title such as "Time series" may stand above a signal.
        one_way = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.8 * len(steps)
        if column.holds_timestamps or (names_time(column.label) and (one_way or len(columns) > 1)):
            clocks.append(position)
        elif not rises or (names_ecg(column.label) and steps.min() < 0):
            channels[position] = column.label
        elif np.median(steps) == 1 or _INDEX_LABEL.fullmatch(" ".join(words(column.label))):
            counters.append(position)
        else:
            clocks.append(position)
    return clocks, counters, channels


def _unit(column: Column) -> float | None:
    return 1.0 if column.holds_timestamps else seconds_per_unit(column.label)


def _best_clock(columns: dict[int, Column], clocks: list[int]) -> int:
    """Of those that give a rate, a device's count before the time at which a phone got the sample."""
    for position in sorted(clocks, key=lambda position: columns[position].holds_timestamps):
        try:
            timing_of(columns[position].start, _unit(columns[position]))
        except ClockError:
            continue
        return position
    return clocks[0]


def _clock_timing(table: Table, position: int, times: np.ndarray, fs: float | None) -> Timing | None:
    try:
        timing = timing_of(times, _unit(table.columns[position]))
    except ClockError as error:
        if table.fs is None and fs is None:
            raise InputError(table.path, f"its time column {error}; give the rate with --fs") from error
        _log.warning("%s: its time column %s, and is ignored", table.path, error)
        return None
    stated = table.fs or timing.fs
    if not same_rate(stated, timing.fs):
        if fs is None:
            raise InputError(
                table.path,
                f"states {stated:g} Hz but its time column gives {timing.fs:g} Hz; give the rate with --fs",
            )
        stated = fs
    return Timing(settle_rate(table.path, stated, fs), timing.gap_rows, timing.gap_lengths)


def _counter_timing(counts: np.ndarray, fs: float | None) -> Timing | None:
    """A row number that skips marks samples that were taken out. One that wraps around tells nothing."""
    steps = np.diff(counts)
    skips = np.flatnonzero(steps > 1)
    if fs is None or (steps < 1).any() or len(skips) > len(steps) / 4:
        return None
    return Timing(fs, skips + 1, np.rint(steps[skips] - 1))
