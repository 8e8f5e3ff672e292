"""Dates as people write them, turned into session names that sort by time."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from pathlib import Path

from dateutil import parser

from psrnet.errors import InputError

_YEAR_FIRST = re.compile(
    r"(\d{4})\W*[-/._ \u5e74]\W*(\d\d?)\W*[-/._ \u6708]\W*(\d\d?)(?!\d)|((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/._ ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_SERIAL_EPOCH = date(1899, 12, 30)

_GERMAN_MONTHS = {
    "januar": "Jan", "februar": "Feb", "m\u00e4rz": "Mar", "m\u00e4r": "Mar", "mrz": "Mar", "mai": "May",
    "juni": "Jun", "juli": "Jul", "oktober": "Oct", "okt": "Oct", "dezember": "Dec", "dez": "Dec",
}  # fmt: skip


def iso_dates(source: Path, texts: Iterable[str], day_first: bool | None) -> dict[str, str]:
    """The ISO date of each text that is one. All share one order of day and month, which any may reveal."""
    spellings = sorted(set(texts))
    readings = {order: {text: _date(text, order) for text in spellings} for order in (True, False)}
    if day_first is None:
        day_first = _order(source, readings[True], readings[False])
    return {text: day.isoformat() for text, day in readings[day_first].items() if day}


def _order(source: Path, by_day: dict[str, date | None], by_month: dict[str, date | None]) -> bool:
    differing = [text for text in by_day if by_day[text] != by_month[text]]
    needs_day_first = [text for text in differing if by_month[text] is None]
    needs_month_first = [text for text in differing if by_day[text] is None]
    if needs_day_first and needs_month_first:
        raise InputError(
            source, f"has the day first in {needs_day_first[0]} but the month first in {needs_month_first[0]}"
        )
    # Nowhere is the month written first with dots.
    undecided = [text for text in differing if not re.match(r"\d+\.", text)]
    if undecided and not needs_day_first and not needs_month_first:
        raise InputError(
            source,
            f"{undecided[0]} could have the day or the month first; set data.day_first=true or false",
        )
    return not needs_month_first


def _date(text: str, day_first: bool) -> date | None:
    try:
        if found := _YEAR_FIRST.match(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.match(text):
            first, second, year = int(found[1]), int(found[3]), found[4]
            full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
            return date(full_year, second, first) if day_first else date(full_year, first, second)
        if found := _SERIAL.fullmatch(text):
            return _SERIAL_EPOCH + timedelta(days=int(found[1]))
        return _date_with_month_name(text) if re.search(r"[^\W\d_]{3}", text) else None
    except (ValueError, OverflowError):
        return None


def _date_with_month_name(text: str) -> date | None:
    english = re.sub(
        r"[^\W\d]+", lambda word: _GERMAN_MONTHS.get(word[0].lower(), word[0]), text[:80].replace("_", " ")
    )
    # dateutil fills in what is lacking from the default, so two defaults show whether anything was.
    first, second = (
        parser.parse(english, default=default, ignoretz=True).date()
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 15))
    )
    return first if first == second else None
