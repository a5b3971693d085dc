"""Dates and times of day, as seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np

from netctl._base.arrays import Array

DAY = 86_400.0

_TIME = re.compile(
    r"(?:(?P<days>\d+) days?,? )?(?P<first>\d{1,4}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?P<fraction>[.,]\d+)? ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE | re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?(?!\d)(.*)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)(.*)")
_WITHOUT_YEAR = re.compile(r"(\d\d)/(\d\d)\s+(\d\d:\d\d:\d\d)")  # as EnergyPlus writes them
_IN_WORDS = re.compile(
    r"(?=.*\d\D+\d).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\b.*", re.I
)
_COMPACT = re.compile(r"\d{8}T\d{4,6}.*")


class NotAStamp(ValueError):
    """The cell in this row is none."""

    def __init__(self, row: int) -> None:
        self.row = row


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """With a time of day or without."""
    patterns = _YEAR_FIRST, _YEAR_LAST, _WITHOUT_YEAR, _COMPACT, _IN_WORDS
    return len(cell) < 60 and any(pattern.fullmatch(cell) for pattern in patterns)


def has_minutes_or_hours(cells: Sequence[str]) -> bool:
    """Whether these are like 01:30, which could be either."""
    return all(re.fullmatch(r"\d+:[0-5]\d", cell) for cell in cells)


def times_of_day(cells: Sequence[str], minutes_first: bool = False) -> Array:
    """One that falls back by more than half a day has passed midnight."""
    seconds = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (found := _TIME.fullmatch(cell)) is None:
            raise NotAStamp(row)
        first, second = int(found["first"]), int(found["second"])
        fraction = float((found["fraction"] or "0").replace(",", "."))
        if found["half"]:
            first = first % 12 + (12 if found["half"].lower() == "p" else 0)
        if found["third"] is None and (minutes_first or found["fraction"]):
            seconds[row] = 60 * first + second + fraction
        else:
            seconds[row] = 3600 * first + 60 * second + int(found["third"] or 0) + fraction
        seconds[row] += DAY * int(found["days"] or 0)
    return seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)


def day_orders(cells: Sequence[str]) -> list[bool]:
    """The values of `day_first` that these dates allow."""
    found = [match for match in map(_YEAR_LAST.fullmatch, cells) if match]
    if not found or found[0][2] == ".":
        return [True]
    orders = [True] if all(int(match[3]) <= 12 for match in found) else []
    orders += [False] if all(int(match[1]) <= 12 for match in found) else []
    return orders or [True]


def dates(cells: Sequence[str], day_first: bool) -> Array:
    """Seconds since the first. If one has an offset from UTC, all must."""
    moments: list[datetime] = []
    seconds = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            moments.append(_moment(cell, day_first))
            seconds[row] = (moments[-1] - moments[0]).total_seconds()
        except (ValueError, OverflowError, TypeError):
            raise NotAStamp(row) from None
    return seconds


def _moment(cell: str, day_first: bool) -> datetime:
    if not is_date(cell):
        raise ValueError(cell)
    text, ends_the_day = re.subn(r"(?<=[ T])24(?=:00)", "00", _year_first(cell, day_first))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

        moment = parser.parse(text, default=datetime(2001, 1, 1), tzinfos=_offset)
    return moment + timedelta(days=ends_the_day)


def _offset(zone: str | None, seconds: int | None) -> int | None:
    """A zone that has only a name is left aside, and not taken for this computer's own."""
    return seconds


def _year_first(cell: str, day_first: bool) -> str:
    """dateutil would swap day and month in just those rows where it has to."""
    if found := _YEAR_FIRST.fullmatch(cell):
        year, month, day, rest = found.groups()
    elif found := _YEAR_LAST.fullmatch(cell):
        month, _, day, year, rest = found.groups()
        month, day = (day, month) if day_first else (month, day)
        year = year if len(year) == 4 else f"20{year}"
    elif found := _WITHOUT_YEAR.fullmatch(cell):
        year, month, day, rest = "2001", found[1], found[2], f" {found[3]}"
    else:
        return cell
    return date(int(year), int(month), int(day)).isoformat() + rest
