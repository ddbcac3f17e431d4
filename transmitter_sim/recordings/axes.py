"""Which columns of a file are a time or an index, and in which unit a time is."""

import re
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.files.text import comparable_name
from transmitter_sim.recordings.contents import Column
from transmitter_sim.recordings.units import seconds_in

_TIME_WORDS = {
    "t", "ts", "time", "times", "timestamp", "timestamps", "datetime", "date", "elapsed", "epoch",
    "clock", "uptime", "utc", "unix", "unixtime", "zeit", "uhrzeit", "zeitstempel",
    "temps", "tiempo", "tempo", "tijd", "время", "时间", "時間",
}  # fmt: skip
_INDEX_WORDS = {
    "i", "n", "id", "idx", "index", "no", "nr", "num", "number", "count", "counter", "sample",
    "row", "seq", "sequence", "point", "scan", "tick", "ticks", "frame", "unnamed",
}  # fmt: skip
_CLOCK_WORDS = {"millis", "micros"}  # Arduino's names for its clocks
_UNIX_TICKS_A_SECOND = (1e9, 1e6, 1e3, 1.0)
_DAY_S = 86400.0
_SPREADSHEET_DAYS = range(25_000, 75_000)  # From 1968 to 2105


class TimeAxis(NamedTuple):
    """The column that gives a recording's times."""

    values: Floats  # One for each row; NaN where there is none
    name: str
    tick_s: float | None  # The length of their unit, if it is known
    assumption: str = ""  # On which that rests, as in "as seconds"
    lacks_unit: bool = False  # It is a time, and no mere index.

    @property
    def is_unit_assumed(self) -> bool:
        return bool(self.assumption)

    @property
    def source(self) -> str:
        return f"{self.name}, taken {self.assumption}," if self.assumption else self.name


class Steps(NamedTuple):
    """How a column's values move from row to row."""

    rising: bool  # Never falls, bar the odd wrap-around
    even: bool  # Nearly all steps are about equal, and not zero
    falling: bool = False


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
    # In a short file, one bad cell is a large share.
    rare = max(0.02, 1.5 / steps.size) if steps.size > 5 else 0.02
    return Steps(bool(share_falling < rare), bool(even), bool(np.mean(steps > 0) < rare))


def is_axis(column: Column) -> bool:
    """Its name says time or index, and its values bear that out."""
    if column.is_clock:
        return True
    words = _words(column.heading)
    if column.preview is None:
        return False
    steps = steps_of(column)
    if not words:
        return steps.rising and _unix_tick_s(column) is not None
    if _TIME_WORDS.intersection(words) or words[0] in _CLOCK_WORDS:
        return steps.rising or steps.even or steps.falling
    if words[0] in _INDEX_WORDS:  # `count` over 0, 1, 2 is an index; over 7, 3, 9 it is a signal.
        return steps.even
    return steps.rising and _unit_seconds(column) is not None  # As in `x (ms)`


def time_axis(columns: list[Column], signal: Column, rows: int) -> TimeAxis | None:
    """What best says when the signal's rows were taken: a time with a unit, if there is one."""
    if signal.times:
        return _as_axis(signal.times)
    others = [each for each in columns if each is not signal and each.length in (None, rows)]
    others = [each for each in others if each.preview is not None]
    if split := _split_clock(others, len(columns)):
        return split
    found = _nearest([each for each in others if is_axis(each)], signal)
    if not found and others and others[0].number < signal.number and _is_nameless_axis(others[0]):
        found = _nearest(others[:1], signal)
    # A date beside a time of day is the coarser of the two. Where each signal has its own
    # times, they stand just before it.
    found.sort(key=lambda each: (-_variety(each), (signal.number - each.number) % 10**6))
    axes = (_as_axis(each) for each in found)
    fitting = [each for each in axes if each.values.size == rows]
    return min(fitting, key=lambda each: (each.tick_s is None, not each.lacks_unit), default=None)


def _nearest(axes: list[Column], signal: Column) -> list[Column]:
    """Those of the signal's own group. Another group's times never overrule its stated rate."""
    own = [each for each in axes if each.group == signal.group]
    above = [each for each in axes if not each.group or signal.group.startswith(f"{each.group}.")]
    return own or above or ([] if signal.rate else axes)


def _unix_tick_s(column: Column) -> float | None:
    """A Unix time shows its unit by its size: 1700000000000 can only be milliseconds."""
    assert column.preview is not None
    known = column.preview[np.isfinite(column.preview)]
    if known.size < 2 or not np.ptp(known):
        return None
    typical = float(np.median(known))
    return next((1 / each for each in _UNIX_TICKS_A_SECOND if 1e9 < typical / each < 5e9), None)


def _is_nameless_axis(column: Column) -> bool:
    steps = steps_of(column)
    return steps.even and (steps.rising or not column.names)


def _variety(column: Column) -> int:
    """Roughly how many different values it has."""
    assert column.preview is not None
    return int(np.unique(column.preview[np.isfinite(column.preview)]).size).bit_length() // 2


def _all_values(column: Column) -> Floats:
    values = (column.read_leniently or column.read)()
    if values.dtype.kind in "iu" and values.size:  # Nanoseconds since 1970 exceed a float's digits.
        return np.asarray((values - values.min()).astype(np.float64))
    return np.asarray(values, np.float64)


def names_a_time(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(_words(name))


def _words(name: str) -> list[str]:
    """`elapsedTime_ms` has the words elapsed, time and ms."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", comparable_name(spaced))


def _unit_seconds(column: Column) -> float | None:
    """The length of the unit of time that ends the name. `Time/s` has one; `v (m/s)` has none."""
    words = _words(column.heading)
    if not words:
        return None
    ends_in_ratio = re.search(r"\w/\w+\W*$", column.heading)
    if ends_in_ratio and words[0] not in _TIME_WORDS:
        return None
    if "since" in words[1:]:  # As netCDF has it: `hours since 1970-01-01 UTC`
        return seconds_in(words[words.index("since", 1) - 1]) or seconds_in(words[-1])
    return seconds_in(words[-1])


def _as_axis(column: Column) -> TimeAxis:
    axis = TimeAxis(_all_values(column), str(column), None)
    if column.is_clock:
        return axis._replace(tick_s=1.0)
    words = _words(column.heading)
    if unit_s := _unit_seconds(column):
        return axis._replace(tick_s=unit_s)
    assert column.preview is not None
    known = column.preview[np.isfinite(column.preview)]
    unix_tick_s = _unix_tick_s(column)
    if unix_tick_s and not words:
        return axis._replace(tick_s=unix_tick_s, assumption="as a Unix time")
    if not _TIME_WORDS.intersection(words) or known.size < 2:
        return axis
    if unix_tick_s:
        return axis._replace(tick_s=unix_tick_s)
    typical = float(np.median(known))
    is_whole = not (known % 1).any()
    is_date = "date" in words or (not is_whole and _are_days(axis.values))
    if is_date and int(typical) in _SPREADSHEET_DAYS:
        return axis._replace(tick_s=_DAY_S, assumption="as a spreadsheet's days")
    if is_whole:  # They could be ticks of any length.
        return axis._replace(lacks_unit=True)
    return axis._replace(tick_s=1.0, assumption="as seconds")


def _are_days(values: Floats) -> bool:
    """Rather than seconds: people choose steps and rates that are round numbers."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    step = float(np.mean(steps[steps <= 2 * np.median(steps[steps > 0])])) if steps.any() else 1.0

    def roundness(seconds: float) -> float:
        return min(abs(float(f"{each:.2g}") / each - 1) for each in (seconds, 1 / seconds))

    # No clock of the day is read to the microsecond, row after row.
    return step < 1e-6 or (step < 0.05 and roundness(step * _DAY_S) < roundness(step) - 1e-6)


def _split_clock(columns: list[Column], width: int) -> TimeAxis | None:
    """A time in the first four of some nameless columns, as in `9,39,39,65664,0.552`."""
    parts = [each for each in columns if each.number <= 4 and not each.names]
    if width < 5 or len(parts) < 4:
        return None
    clock = np.array([each.preview for each in parts])
    hours, minutes, seconds, microseconds = clock.max(axis=1)
    in_range = hours < 24 and minutes < 60 and seconds < 60 and 1000 < microseconds < 1e6 + 1
    if not in_range or not (clock >= 0).all():
        return None
    whole = np.array([(each.read_leniently or each.read)() for each in parts], np.float64)
    values = np.array([3600, 60, 1, 1e-6]) @ whole
    return TimeAxis(values, "the clock in columns 1 to 4", 1.0)
