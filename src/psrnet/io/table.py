"""Columns of numbers, from text or an array: which is time, which is the ECG, and at what rate."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.clock import NO_PRIOR, ClockError, Prior, Timing, are_inserted
from psrnet.io.clock_repair import Timed, timed_signal
from psrnet.io.counter import count_of, names_counter
from psrnet.io.gaps import loss_notes, with_gaps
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
    An excerpt is some of a file's rows, so that its row numbers may skip.
    """

    path: Path
    columns: dict[int, Column]
    load: Callable[[list[int]], list[np.ndarray]]
    rate: Rate | None = None
    notes: tuple[str, ...] = ()
    arrival_column: int | None = None
    is_excerpt: bool = False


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
    known_fs = request.force_fs or (stated.hz if stated and not stated.is_guess else request.fs)
    clocks = [position for position in clocks if position != table.arrival_column or not known_fs]
    if not clocks:
        settle_rate(table.path, stated, request)  # So that a long file is not read in vain.
    clock = _best_clock(table.columns, clocks, chosen[0])
    signal, times, counts = _load(table, chosen, clock, _best_counter(table, counters, clock))

    notes, lost, wrap, timing = table.notes, np.empty(0), 0, None
    # Another sensor's readings may have rows of their own, in which the ECG's cell is empty.
    if times is not None and _has_rows_between(times[:_SPARSE_ROWS], signal[:, :_SPARSE_ROWS]):
        has_sample = ~np.isnan(signal).all(axis=0)
        signal, times, counts = signal[:, has_sample], times[has_sample], None
        notes += (f"{(~has_sample).sum():,} rows of other signals were passed over",)
    if counts is not None and (count := count_of(counts, signal[0])):
        signal, lost, wrap = count.placed(table.path, signal), count.gap_lengths, count.wrap
        times = None if times is None else count.placed(table.path, times[None])[0]
        notes += count.notes
    if times is not None and clock is not None:
        try:
            signal, timing, repairs = _timed(signal, times, table.columns[clock], Prior(known_fs, wrap))
        except ClockError as error:
            if not (known_fs or stated):
                raise InputError(table.path, f"its time column {error}; give the rate with --fs") from error
            notes += (f"its time column {error}, and is ignored",)
        else:
            stated, doubts = _agreed_rate(table.path, stated, timing, table.columns[clock], request)
            notes += repairs + doubts
    rate = settle_rate(table.path, stated, request)
    if timing:
        signal = with_gaps(table.path, signal, rate.hz, timing.gap_rows, timing.gap_lengths)
        lost = np.r_[lost, timing.gap_lengths]
    notes += loss_notes(lost, signal.shape[1], rate.hz) + rate.notes
    return Record(signal, rate.hz, names, str(table.path), rate.source, notes)


def _load(
    table: Table, chosen: list[int], clock: int | None, counter: int | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The signal in mV, its times and its counts."""
    paces = [position for position in (clock, counter) if position is not None]
    loaded = table.load(chosen + paces)
    for position, values in zip(chosen, loaded, strict=False):
        column = table.columns[position]
        values *= millivolts_per_unit(column.label) or millivolts_per_unit(column.unit) or 1.0
    signal = loaded[0][None] if len(chosen) == 1 else np.stack(loaded[: len(chosen)])
    by_position: dict[int | None, np.ndarray] = dict(zip(paces, loaded[len(chosen) :], strict=True))
    for values in by_position.values() if np.isnan(signal[:, -1:]).all() else ():
        values[-1:] = np.nan  # A last line that was cut off may hold half a time.
    return signal, by_position.get(clock), by_position.get(counter)


def _has_rows_between(times: np.ndarray, signal: np.ndarray) -> bool:
    return bool(are_inserted(times, np.isnan(signal).all(axis=0)))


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
        elif len(columns) > 1 and _counts(column):
            counters.append(position)
        elif not rises or (names_ecg(column.label) and steps.min() < 0):
            channels[position] = column.label
        elif np.median(steps) == 1 or names_counter(column.label):
            counters.append(position)
        else:
            clocks.append(position)
    return clocks, counters, channels


def _counts(column: Column) -> bool:
    """Only its name tells a counter of packets, or one that wraps within a few rows, from a signal."""
    if names_ecg(column.label) or not (count := count_of(column.start)):
        return False
    return names_counter(column.label) or (count.is_plain and count.wrap >= 16)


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


def _is_named_clock(column: Column) -> bool:
    return column.holds_timestamps or names_time(column.label)


def _is_even(times: np.ndarray) -> bool:
    """Whether nearly every sample has a stamp of its own, one period after the last but for rounding."""
    steps = np.diff(times[np.isfinite(times)])
    return len(steps) > 2 and bool(0 < np.quantile(steps, 0.75) < 1.6 * np.quantile(steps, 0.1))


def _timed(signal: np.ndarray, times: np.ndarray, column: Column, prior: Prior = NO_PRIOR) -> Timed:
    """A clock runs as long as the signal. A list beside it, of beats or events, ends early."""
    half = len(times) // 2
    if np.isnan(times[-1:]).all() and np.isnan(times[half:]).all() and np.isfinite(signal[:, half:]).any():
        steps = np.diff(times[np.isfinite(times)])
        if not (_is_named_clock(column) and len(steps) > 99 and np.ptp(steps) < 0.01 * steps.mean()):
            raise ClockError("ends long before the samples do")
    return timed_signal(signal, times, _unit(column), prior)


def _best_clock(columns: dict[int, Column], clocks: list[int], channel: int) -> int | None:
    """Of those that give a rate, one that is called a clock, and a device's count before a phone's time."""

    def rank(position: int) -> tuple[bool, ...]:
        column = columns[position]
        try:
            timing = _timed(columns[channel].start[None], column.start, column).timing
        except ClockError:
            return True, not _is_named_clock(column)
        return False, _is_doubtful(column), timing.in_bursts or timing.rough, column.holds_timestamps

    return min(clocks, key=rank) if len(clocks) > 1 else next(iter(clocks), None)


def _is_doubtful(column: Column) -> bool:
    """A column that rises under some other name may as well be a distance or a sum."""
    return not _is_named_clock(column) and bool(re.search(r"[^\W\d]{2}", column.label))


def _best_counter(table: Table, counters: list[int], clock: int | None) -> int | None:
    """A device's counter, which wraps, before row numbers. An even clock knows better than those."""
    counts = {position: count_of(table.columns[position].start) for position in counters}
    wrapping = [position for position, count in counts.items() if count and count.wrap]
    if clock is not None and _is_even(table.columns[clock].start) and (table.is_excerpt or not wrapping):
        return None
    skipping = [position for position, count in counts.items() if count and len(count.gap_lengths)]
    return min(counters, key=lambda at: (at not in skipping, at not in wrapping), default=None)


def _agreed_rate(
    path: Path, stated: Rate | None, timing: Timing, column: Column, request: Request
) -> tuple[Rate | None, tuple[str, ...]]:
    """The file's own rate, or None where the user settles it; and a note if the clock says otherwise."""
    given = request.fs if request.force_fs is None else request.force_fs
    is_stated = stated is not None and not stated.is_guess
    if stated and is_stated and same_rate(stated.hz, timing.fs):
        return stated, ()
    if stated and is_stated and not _is_doubtful(column) and given is None:
        raise InputError(
            path,
            f"states {stated.hz:g} Hz but its time column gives {timing.fs:g} Hz; give the rate with --fs",
        )
    if stated and is_stated:
        winner, hz = (stated, stated.hz) if _is_doubtful(column) else (None, given or stated.hz)
    else:
        # Losses that rough stamps hide make the rate seem lower than it is.
        could_hide = timing.rough and given and 0.7 < timing.fs / given < 0.995
        if not given or not (timing.in_bursts or could_hide or _is_doubtful(column)):
            return Rate(timing.fs, "its time column", is_guess=_is_doubtful(column) and timing.rough), ()
        winner, hz = None, given
    if same_rate(hz, timing.fs):
        return winner, ()
    note = f"its time column gives {timing.fs:g} Hz, not the {hz:g} Hz at which it was read"
    if 0.7 < timing.fs / hz < 1 and not _is_doubtful(column):
        note += f"; {1 - timing.fs / hz:.0%} of its samples may be lost, and nothing shows where"
    return winner, (note,)
