"""A table of numbers, from text or an array: from the roles of its columns to a record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psrnet.errors import InputError
from psrnet.io.clock import ClockError, Prior, Timing, are_inserted
from psrnet.io.columns import Column, best_clock, is_doubtful, is_even, rate_in_a_column, roles, timed_by
from psrnet.io.counter import count_of
from psrnet.io.gaps import loss_notes, with_gaps
from psrnet.io.leads import choose_channels
from psrnet.io.rate import Rate, same_rate, settle_rate
from psrnet.io.record import Record
from psrnet.io.request import Request
from psrnet.io.units import millivolts_per_unit

#: Enough rows to tell a clock from a signal, and to try the clock where there is one.
START_ROWS = 2000
_SPARSE_ROWS = 50_000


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


def channel_labels(table: Table) -> dict[int, str]:
    return roles(table.columns)[2]


def record_from_table(table: Table, request: Request) -> Record:
    clocks, counters, channels = roles(table.columns)
    if not channels:
        raise InputError(table.path, "has no column of samples, only times or row numbers")
    chosen, names = choose_channels(table.path, channels, _by_own_names(table, request.leads))
    stated = table.rate or rate_in_a_column(table.columns)
    known_fs = request.force_fs or (stated.hz if stated and not stated.is_guess else request.fs)
    clocks = [position for position in clocks if position != table.arrival_column or not known_fs]
    if not clocks:
        settle_rate(table.path, stated, request)  # So that a long file is not read in vain.
    clock = best_clock(table.columns, clocks, chosen[0])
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
            signal, timing, repairs = timed_by(signal, times, table.columns[clock], Prior(known_fs, wrap))
        except ClockError as error:
            if not (known_fs or stated):
                raise InputError(table.path, f"its time column {error}; give the rate with --fs") from error
            notes += (f"its time column {error}, and is ignored",)
        else:
            stated, doubts = _agreed_rate(table.path, stated, timing, table.columns[clock], request)
            notes += repairs + doubts
            if doubts and is_doubtful(table.columns[clock]):
                timing = None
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


def _best_counter(table: Table, counters: list[int], clock: int | None) -> int | None:
    """A device's counter, which wraps, before row numbers. An even clock knows better than those."""
    counts = {position: count_of(table.columns[position].start) for position in counters}
    wrapping = [position for position, count in counts.items() if count and count.wrap]
    if clock is not None and is_even(table.columns[clock]) and (table.is_excerpt or not wrapping):
        return None
    skipping = [position for position, count in counts.items() if count and len(count.gap_lengths)]
    return min(counters, key=lambda at: (at not in skipping, at not in wrapping), default=None)


def _agreed_rate(
    path: Path, stated: Rate | None, timing: Timing, column: Column, request: Request
) -> tuple[Rate | None, tuple[str, ...]]:
    """The file's own rate, or None where the user settles it; and a note if the clock says otherwise."""
    given = request.fs if request.force_fs is None else request.force_fs
    is_weak = timing.in_bursts or is_doubtful(column)
    winner: Rate | None
    if stated and not stated.is_guess:
        if is_weak or same_rate(stated.hz, timing.fs):
            winner, hz = stated, stated.hz
        elif given is not None:
            winner, hz = None, given
        else:
            cause = f"states {stated.hz:g} Hz but its time column gives {timing.fs:g} Hz"
            raise InputError(path, f"{cause}; give the rate with --fs")
    # Losses that rough stamps hide make the rate seem lower than it is.
    elif given and (is_weak or (timing.rough and 0.7 < timing.fs / given < 0.995)):
        winner, hz = None, given
    else:
        return Rate(timing.fs, "its time column", is_guess=is_doubtful(column) and timing.rough), ()
    if same_rate(hz, timing.fs):
        return winner, ()
    note = f"its time column gives {timing.fs:g} Hz, not the {hz:g} Hz at which it was read"
    if 0.7 * hz < timing.fs < hz and not is_doubtful(column):
        note += f"; {1 - timing.fs / hz:.0%} of its samples may be lost, and nothing shows where"
    return winner, (note,)
