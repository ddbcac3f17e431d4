"""Dates and times of day, however they are spelt, as seconds."""

import contextlib
import math
import re
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats

_DAY_S = 86400
_WORD = r"[^\W\d_]{3,12}\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_DATE = (
    rf"(?:{_WORD},? )?(?:\d{{1,4}}[-/.] ?\w{{1,3}}[-/.] ?\d{{1,4}}\.?"
    rf"|{_DAY}[ -](?:de )?{_WORD},?[ -](?:de )?\d{{2,4}}|{_WORD} {{1,2}}{_DAY},? \d{{4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일])"
)
_TIME = (
    r"(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[AP])\.? ?M\.?)?(?: ?(?:Z|UTC|GMT|[A-Z]{2,3}T))?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: \d{4})?"
)
# Before a time of day, a date may also lack its year or its marks.
_DATE_OR_PART = rf"{_DATE}|\d{{8}}|\d\d?[-/.]\d\d?\.?|(?:{_WORD} )?{_WORD} {{1,2}}\d\d?|\d+ days?"
_MOMENT = re.compile(
    rf"\[?(?:(?P<date>{_DATE_OR_PART})(?:[T_:-]|,? +(?:at |- )?))?{_TIME}\]?", re.I
)
_LONE_DATE = re.compile(_DATE, re.I)
_COMPACT = re.compile(r"(\d{8})[T_](\d\d)(\d\d)(\d\d(?:\.\d+)?Z?)")


class _Moment(NamedTuple):
    """A cell's date and time of day."""

    date: str
    seconds: float  # Since that day began


def is_clock(cell: str) -> bool:
    return _moment(cell) is not None


def clock_seconds(cells: list[str]) -> Floats:
    """Since the first day began, and NaN for a cell that is no time."""
    moments = [_moment(cell) or _Moment("", math.nan) for cell in cells]
    dates = list(dict.fromkeys(each.date for each in moments if each.date))
    days = dict(zip(dates, _day_numbers(dates), strict=True))
    seconds = np.array([_DAY_S * days.get(date, 0) + within for date, within in moments])
    if not dates:  # Then only a long step back shows midnight, also amid a pause.
        known = np.flatnonzero(np.isfinite(seconds))
        jumps = np.diff(seconds[known])
        turns = (jumps < -0.75 * _DAY_S).astype(int) - (jumps > 0.75 * _DAY_S)
        seconds[known[1:]] += _DAY_S * turns.cumsum()
    return seconds


def _moment(cell: str) -> _Moment | None:
    match = _MOMENT.fullmatch(_COMPACT.sub(r"\1T\2:\3:\4", cell) if ":" not in cell else cell)
    if not match:
        return _Moment(cell, 0.0) if _LONE_DATE.fullmatch(cell) else None
    date, first, second, third, fraction, half, sign, hours, minutes = match.groups("")
    if fraction and not third:  # `12:30.5` is minutes and seconds, but `12:30` hours and minutes.
        whole = 60 * int(first) + int(second)
    else:
        hour = int(first) % 12 + 12 * (half.upper() == "P") if half else int(first)
        whole = 3600 * hour + 60 * int(second) + int(third or 0)
    if sign:
        whole -= int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
    return _Moment(date, whole + float(f"0.{fraction or 0}"))


def _day_numbers(dates: list[str]) -> list[int]:
    """01/02 has two readings, and the one that keeps the days closest together is right."""
    readings = []
    for is_day_first in (False, True) if len(dates) > 1 else ():
        with contextlib.suppress(ValueError, OverflowError):
            days = [_day(date, is_day_first) for date in dates]
            readings.append([day - days[0] for day in days])
    readings = [days for days in readings if len(set(days)) == len(days)]
    one_after_another = list(range(len(dates)))  # As for months in another language
    return min(readings, key=_spread, default=one_after_another)


def _spread(days: list[int]) -> int:
    return sum(abs(later - earlier) for earlier, later in pairwise(days))


@lru_cache(maxsize=4096)
def _day(date: str, is_day_first: bool) -> int:
    from dateutil import parser

    plain = re.sub("[年년月월]", "-", date).rstrip("日일")
    is_day_first = is_day_first and not re.match(r"\d{4}", plain)
    return parser.parse(plain, dayfirst=is_day_first, default=datetime(2000, 1, 1)).toordinal()
