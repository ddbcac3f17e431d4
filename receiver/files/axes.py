"""Which columns of a file are a time or an index, and the sample rate that a time implies."""

import re
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.files.contents import Column
from receiver.files.text import folded

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
}
_TIME_WORDS = {
    "t", "ts", "time", "times", "timestamp", "timestamps", "datetime", "date", "elapsed", "epoch",
    "clock", "zeit", "temps", "tiempo", "tempo", "tijd", "время", "时间", "時間",
}  # fmt: skip
_INDEX_WORDS = {
    "i", "n", "id", "idx", "index", "no", "nr", "num", "number", "count", "counter", "sample",
    "row", "seq", "sequence", "point", "scan", "tick", "ticks", "frame", "unnamed",
}  # fmt: skip
_UNIX_TICKS_A_SECOND = (1e9, 1e6, 1e3, 1.0)


class Steps(NamedTuple):
    """How a column's values move from row to row."""

    rising: bool  # Never falls, bar the odd wrap-around
    even: bool  # Nearly all steps are about equal, and not zero


def steps_of(column: Column) -> Steps:
    if column.preview is None:
        return Steps(rising=False, even=False)
    steps = np.diff(column.preview[np.isfinite(column.preview)])
    if not steps.size:  # A single value contradicts neither.
        return Steps(rising=True, even=True)
    usual = np.median(steps)
    share_falling = np.mean(steps < 0)
    share_near_usual = np.mean(np.abs(steps - usual) <= abs(usual))
    share_backwards = np.mean(steps * usual < 0)
    even = usual != 0 and share_near_usual > 0.9 and share_backwards < 0.05
    return Steps(rising=bool(share_falling < 0.02), even=bool(even))


def is_axis(column: Column) -> bool:
    """Its name says time or index, and its values bear that out."""
    if column.is_clock:
        return True
    words = _words(column)
    if column.preview is None or not words:
        return False
    steps = steps_of(column)
    if _TIME_WORDS.intersection(words):
        return steps.rising or steps.even
    if words[0] in _INDEX_WORDS:  # `count` over 0, 1, 2 is an index; over 7, 3, 9 it is a signal.
        return steps.even
    return steps.rising and _unit_seconds(column) is not None  # As in `x (ms)`


def rate_from_time(columns: list[Column], rows: int) -> float | None:
    """The mean rate by the first time column whose unit is known, or can be told."""
    clocks = [_in_seconds(column) for column in columns]
    clocks.append(_split_clock(columns))
    for seconds in clocks:
        if seconds is not None and seconds[-1] > seconds[0] and (np.diff(seconds) >= 0).all():
            return float((rows - 1) / (seconds[-1] - seconds[0]))
    return None


def _words(column: Column) -> list[str]:
    """`elapsedTime_ms` has the words elapsed, time and ms."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.heading)
    return re.findall(r"[^\W\d_]+", folded(spaced))


def _unit_seconds(column: Column) -> float | None:
    """The length of the unit of time that ends the name. `Time/s` has one; `v (m/s)` has none."""
    words = _words(column)
    if not words:
        return None
    ends_in_ratio = re.search(r"\w/\w+\W*$", column.heading)
    if ends_in_ratio and words[0] not in _TIME_WORDS:
        return None
    return _SECONDS.get(words[-1])


def _in_seconds(column: Column) -> Floats | None:
    """The preview of a time column, if its unit is stated or evident."""
    values = column.preview
    if values is None or column.is_clock:
        return values
    if not is_axis(column):
        return None
    if unit := _unit_seconds(column):
        return values * unit
    if not _TIME_WORDS.intersection(_words(column)):
        return None
    # A Unix time shows its unit by its size: 1700000000000 can only be milliseconds.
    for ticks in _UNIX_TICKS_A_SECOND:
        if 1e9 < values[0] / ticks < 5e9:
            return values / ticks
    # 0.25, 0.5, 0.75 are seconds, but whole numbers could be ticks of any length.
    has_fractions = (values % 1).any()
    return values if has_fractions else None


def _split_clock(columns: list[Column]) -> Floats | None:
    """A time in the first four of some nameless columns, as in `9,39,39,65664,0.552`."""
    parts = [each.preview for each in columns[:4] if each.preview is not None and not each.names]
    if len(columns) < 5 or len(parts) < 4:
        return None
    clock = np.array(parts)
    hours, minutes, seconds, microseconds = clock.max(axis=1)
    in_range = hours < 24 and minutes < 60 and seconds < 60 and 1000 < microseconds < 1e6 + 1
    if not in_range or not (clock >= 0).all():
        return None
    return np.asarray(np.array([3600, 60, 1, 1e-6]) @ clock)
