"""What each column of a table is: a channel, a clock, a counter or the rate. It must behave as one."""

import re
from dataclasses import dataclass

import numpy as np

from psrnet.io.clock import NO_PRIOR, ClockError, Prior
from psrnet.io.clock_repair import Timed, timed_signal
from psrnet.io.counter import count_of, names_counter
from psrnet.io.leads import names_ecg
from psrnet.io.limits import is_plausible_rate
from psrnet.io.rate import Rate, names_rate
from psrnet.io.units import seconds_per_unit, words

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


def names_time(label: str) -> bool:
    parts = words(label)
    is_bare_unit = len(parts) == 1 and seconds_per_unit(label) is not None
    return is_bare_unit or any(_TIME_WORD.fullmatch(word) for word in parts)


def roles(columns: dict[int, Column]) -> tuple[list[int], list[int], dict[int, str]]:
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


def rate_in_a_column(columns: dict[int, Column]) -> Rate | None:
    rates = (float(column.start[0]) for column in columns.values() if _holds_the_rate(column))
    return next((Rate(hz, "its column of rates", is_guess=True) for hz in rates), None)


def _unit(column: Column) -> float | None:
    return 1.0 if column.holds_timestamps else seconds_per_unit(column.label)


def _is_named_clock(column: Column) -> bool:
    return column.holds_timestamps or names_time(column.label)


def is_even(clock: Column) -> bool:
    """Whether every sample has a stamp of its own, one period after the last but for rounding."""
    steps = np.diff(clock.start)
    is_clock = len(steps) > 2 and not is_doubtful(clock) and np.isfinite(steps).mean() > 0.9
    return is_clock and bool(0 < np.nanquantile(steps, 0.75) < 1.6 * np.nanquantile(steps, 0.1))


def timed_by(signal: np.ndarray, times: np.ndarray, column: Column, prior: Prior = NO_PRIOR) -> Timed:
    """A clock runs as long as the signal. A list beside it, of beats or events, ends early."""
    half = len(times) // 2
    if np.isnan(times[-1:]).all() and np.isnan(times[half:]).all() and np.isfinite(signal[:, half:]).any():
        steps = np.diff(times[np.isfinite(times)])
        if not (_is_named_clock(column) and len(steps) > 99 and np.ptp(steps) < 0.01 * steps.mean()):
            raise ClockError("ends long before the samples do")
    return timed_signal(signal, times, _unit(column), prior)


def best_clock(columns: dict[int, Column], clocks: list[int], channel: int) -> int | None:
    """Of those that give a rate, one that is called a clock, and a device's count before a phone's time."""

    def rank(position: int) -> tuple[bool, ...]:
        column = columns[position]
        try:
            timing = timed_by(columns[channel].start[None], column.start, column).timing
        except ClockError:
            return True, not _is_named_clock(column)
        return False, is_doubtful(column), timing.in_bursts or timing.rough, column.holds_timestamps

    return min(clocks, key=rank) if len(clocks) > 1 else next(iter(clocks), None)


def is_doubtful(column: Column) -> bool:
    """A column that rises under some other name may as well be a distance or a sum."""
    return not _is_named_clock(column) and bool(re.search(r"[^\W\d]{2}", column.label))
