"""Withings' `signal.csv`: a row a recording, with its rate in `frequency`. Watches write microvolts."""

from collections.abc import Collection

from psrnet.io.text.preamble import Preamble


def describe_rows(names: Collection[str]) -> Preamble | None:
    return Preamble(unit="uV") if {"frequency", "duration", "signal"} <= set(names) else None
