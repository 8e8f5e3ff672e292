"""Columns of numbers, from text or an array: which is time, which is the ECG, and at what rate."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.clock import ClockError, Timing, are_inserted, with_gaps
from psrnet.io.clock_repair import Timed, timed_signal
from psrnet.io.leads import choose_channels, names_ecg
from psrnet.io.limits import is_plausible_rate
from psrnet.io.rate import Rate, names_rate, same_rate, settle_rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.units import millivolts_per_unit, seconds_per_unit, words

#: Enough rows to tell a clock from a signal, and to try the clock where there is one.
START_ROWS = 2000
_SPARSE_ROWS = 50_000

_TIME_WORD = re.compile(
    r"t|ts|\w*time(?:stamps?)?|time\w+|zeit\w*|temps|tiempo|tempo|tijd|elapsed|epoch"
    r"|tid|aika|czas|čas|zaman|время|час|[时時][间間刻]\w?|経過時間|タイムスタンプ|시간"
)
_INDEX_LABEL = re.compile(r"index|idx|id|row|n|nr|no|count(?:er)?|unnamed 0|samples?(?: (?:n\w*|index|id))?")


@dataclass(frozen=True)
class Column:
    """`start` holds the first values. `holds_timestamps` marks clock times, which are given in seconds.

    `unit` counts where the label names none. `alias` is another name by which the user may ask for it.
    """

    label: str
    start: np.ndarray
    holds_timestamps: bool = False
    unit: str = ""
    alias: str = ""


@dataclass(frozen=True)
class Table:
    """`columns` are keyed by position. `load` reads some of them in full, each as a fresh float array.

    `arrival_column` holds the times at which a computer got the rows: a clock for want of any other rate.
    """

    path: Path
    columns: dict[int, Column]
    load: Callable[[list[int]], list[np.ndarray]]
    rate: Rate | None = None
    notes: tuple[str, ...] = ()
    arrival_column: int | None = None


def names_time(label: str) -> bool:
    parts = words(label)
    is_bare_unit = len(parts) == 1 and seconds_per_unit(label) is not None
    return is_bare_unit or any(_TIME_WORD.fullmatch(word) for word in parts)


def channel_labels(table: Table) -> dict[int, str]:
    return _roles(table.columns)[2]


def record_from_table(table: Table, request: Request) -> Record:
    clocks, counters, channels = _roles(table.columns)
    if not channels:
        raise InputError(table.path, "has no column of samples, only times or row numbers")
    chosen, names = choose_channels(table.path, channels, _by_own_names(table, request.leads))
    stated = table.rate or _rate_in_a_column(table.columns)
    has_rate = bool(request.fs or request.force_fs or (stated and not stated.is_guess))
    clocks = [position for position in clocks if position != table.arrival_column or not has_rate]
    pace = [_best_clock(table.columns, clocks, chosen[0])] if clocks else counters[:1]
    # Settled early where it can be, so that a long file is not read in vain.
    rate = None if clocks else settle_rate(table.path, stated, request)
    loaded = table.load(chosen + pace)
    times = loaded.pop() if pace else None
    for position, values in zip(chosen, loaded, strict=True):
        values *= (
            millivolts_per_unit(channels[position])
            or millivolts_per_unit(table.columns[position].unit)
            or 1.0
        )
    signal = loaded[0][None] if len(loaded) == 1 else np.stack(loaded)

    timing, notes = None, table.notes
    if times is not None and np.isnan(signal[:, -1:]).all():
        times[-1:] = np.nan  # A last line that was cut off may hold half a time.
    if times is not None and clocks:
        # Another sensor's readings may have rows of their own, in which the ECG's cell is empty.
        if are_inserted(times[:_SPARSE_ROWS], np.isnan(signal[:, :_SPARSE_ROWS]).all(axis=0)):
            has_sample = ~np.isnan(signal).all(axis=0)
            signal, times = signal[:, has_sample], times[has_sample]
            notes += (f"{(~has_sample).sum():,} rows of other signals were passed over",)
        try:
            timed = timed_signal(signal, times, _unit(table.columns[pace[0]]))
        except ClockError as error:
            if not (has_rate or stated):
                raise InputError(table.path, f"its time column {error}; give the rate with --fs") from error
            notes += (f"its time column {error}, and is ignored",)
        else:
            signal, timing, notes = timed.signal, timed.timing, notes + timed.notes
            stated = _agreed_rate(table.path, stated, timed, request)
    elif times is not None and rate:
        timing = _counter_timing(times, rate.hz)
    rate = rate or settle_rate(table.path, stated, request)
    if timing is not None:
        signal = with_gaps(table.path, signal, Timing(rate.hz, timing.gap_rows, timing.gap_lengths))
    return Record(signal, rate.hz, names, str(table.path), rate.source, notes + rate.notes)


def _by_own_names(table: Table, leads: Sequence[str] | None) -> Sequence[str] | None:
    labels = {column.alias.casefold(): column.label for column in table.columns.values() if column.alias}
    return leads and [labels.get(lead.casefold(), lead) for lead in leads]


def _roles(columns: dict[int, Column]) -> tuple[list[int], list[int], dict[int, str]]:
    clocks, counters, channels = [], [], {}
    for position, column in columns.items():
        steps = np.diff(column.start[np.isfinite(column.start)])
        rises = len(columns) > 1 and len(steps) > 2 and np.mean(steps > 0) > 0.98
        rises = rises or (len(columns) > 1 and not names_ecg(column.label) and _ticks_evenly(column.start))
        # A title such as "Time series" may stand above a signal.
        one_way = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.8 * len(steps)
        if column.holds_timestamps or (names_time(column.label) and (one_way or len(columns) > 1)):
            clocks.append(position)
        elif len(columns) > 1 and _holds_the_rate(column):
            continue
        elif not rises or (names_ecg(column.label) and steps.min() < 0):
            channels[position] = column.label
        elif np.median(steps) == 1 or _INDEX_LABEL.fullmatch(" ".join(words(column.label))):
            counters.append(position)
        else:
            clocks.append(position)
    return clocks, counters, channels


def _ticks_evenly(values: np.ndarray) -> bool:
    """A clock with some wild stamps: unlike a counter that wraps round, it gets as far as its steps say."""
    if len(values) < 100:
        return False
    steps, half = np.diff(values), len(values) // 2
    usual = np.median(steps)
    gets_on = np.median(values[half:]) - np.median(values[:half]) > 0.7 * half * usual
    return bool(usual > 0 and usual != 1 and gets_on and np.mean(np.abs(steps - usual) < 0.2 * usual) > 0.6)


def _holds_the_rate(column: Column) -> bool:
    values = column.start
    return (
        names_rate(column.label) and len(values) > 0 and is_plausible_rate(values[0]) and np.ptp(values) == 0
    )


def _rate_in_a_column(columns: dict[int, Column]) -> Rate | None:
    rates = (float(column.start[0]) for column in columns.values() if _holds_the_rate(column))
    return next((Rate(hz, "its column of rates", is_guess=True) for hz in rates), None)


def _unit(column: Column) -> float | None:
    return 1.0 if column.holds_timestamps else seconds_per_unit(column.label)


def _best_clock(columns: dict[int, Column], clocks: list[int], channel: int) -> int:
    """Of those that give a rate, a device's count before the time at which a phone got the sample."""
    for position in sorted(clocks, key=lambda position: columns[position].holds_timestamps):
        try:
            timed_signal(columns[channel].start[None], columns[position].start, _unit(columns[position]))
        except ClockError:
            continue
        return position
    return clocks[0]


def _agreed_rate(path: Path, stated: Rate | None, timed: Timed, request: Request) -> Rate | None:
    """The file's own rate; None where it has two and the user settles it."""
    if stated is None or stated.is_guess:
        return Rate(timed.timing.fs, "its time column")
    if same_rate(stated.hz, timed.timing.fs):
        return stated
    if request.fs is None and request.force_fs is None:
        raise InputError(
            path,
            f"states {stated.hz:g} Hz but its time column gives {timed.timing.fs:g} Hz; "
            "give the rate with --fs",
        )
    return None


def _counter_timing(counts: np.ndarray, fs: float) -> Timing | None:
    """A row number that skips marks samples that were taken out. One that wraps around tells nothing."""
    steps = np.diff(counts)
    skips = np.flatnonzero(steps > 1)
    if (steps < 1).any() or len(skips) > len(steps) / 4:
        return None
    return Timing(fs, skips + 1, np.rint(steps[skips] - 1))
