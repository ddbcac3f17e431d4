"""Which column of a file is the signal, and which is its time axis."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError

PREVIEW_ROWS = 5000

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
_LISTED = 24


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # From 1
    names: tuple[str, ...]  # The name first, then its unit and whatever else stands above it
    read: Callable[[], NDArray[Any]]
    # Evenly spread values with the first and the last, or None if it cannot be an axis
    preview: NDArray[np.float64] | None = None
    is_clock: bool = False  # Dates or times of day; the preview is in seconds.
    noun: str = "column"

    def __str__(self) -> str:
        name = "".join(filter(str.isprintable, " ".join(self.names[:2])))[:60].strip()
        return f"{self.noun} {self.number}" + (f" ({name})" if name else "")


@dataclass
class Found:
    columns: list[Column]
    rate_hz: float | None = None
    notes: list[str] = field(default_factory=list)
    place: str = ""  # Where the samples begin, as the end of a sentence


def spread_rows(rows: int, most: int) -> NDArray[np.int64]:
    """Up to `most` evenly spread indices, from the first to the last."""
    return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)


def choose_column(path: Path, columns: list[Column], wanted: str | None) -> Column:
    if wanted is None:
        options = _signals(columns)
        problem = "it holds more than one signal" if options else "it holds only a time or an index"
    else:
        options = _matches(columns, wanted)
        problem = (
            f"{'more than one' if options else 'no'} "
            f"{columns[0].noun} of numbers matches {wanted!r}"
        )
    if len(options) == 1:
        return options[0]
    options = options or columns
    listing = ", ".join(map(str, options[:_LISTED])) + (", ..." if len(options) > _LISTED else "")
    raise InputError(f"{path}: {problem}. Choose with --column, by name or number: {listing}")


def is_axis(column: Column) -> bool:
    """Its name says time or index, and its values bear that out."""
    if column.is_clock or column.preview is None:
        return column.is_clock
    words, steps = _words(column), _steps(column)
    if _TIME_WORDS.intersection(words):
        return steps.rising or steps.even
    return bool(words) and (
        steps.even if words[0] in _INDEX_WORDS else _unit(column) is not None and steps.rising
    )


def rate_from_time(columns: list[Column], rows: int) -> float | None:
    """The mean rate by the first time column whose unit is known, or can be told."""
    for seconds in (*map(_in_seconds, columns), _split_clock(columns)):
        if seconds is not None and seconds[-1] > seconds[0] and (np.diff(seconds) >= 0).all():
            return float((rows - 1) / (seconds[-1] - seconds[0]))
    return None


class _Steps(NamedTuple):
    rising: bool  # Never falls, bar the odd wrap-around
    even: bool  # Nearly all steps are about equal, and not zero
    constant: bool


def _steps(column: Column) -> _Steps:
    steps = (
        np.diff(column.preview[np.isfinite(column.preview)]) if column.preview is not None else None
    )
    if steps is None or not steps.size:
        return _Steps(steps is not None, steps is not None, False)
    usual = np.median(steps)
    even = (
        usual != 0
        and np.mean(np.abs(steps - usual) <= abs(usual)) > 0.9
        and np.mean(steps * usual < 0) < 0.05
    )
    return _Steps(bool(np.mean(steps < 0) < 0.02), bool(even), not steps.any())


def _signals(columns: list[Column]) -> list[Column]:
    possible = [column for column in columns if not is_axis(column)]
    likely: list[Column] = []
    for column in possible:
        # A name is believed, except in front. Without one, leading counters and clocks are axes.
        steps = _steps(column)
        leading = not likely and (column is columns[0] or not column.names)
        counts = steps.even and steps.rising and not column.names
        if not (counts or (leading and (steps.even or (steps.rising and not column.names)))):
            likely.append(column)
    if likely or len(columns) == 1:
        return likely or possible
    return [column for column in possible if column is not columns[0]]


def _matches(columns: list[Column], wanted: str) -> list[Column]:
    plain = _plain(wanted)
    if plain.isdecimal():
        return [column for column in columns if str(column.number) == plain.lstrip("0")]
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: name == wanted,
        lambda name: _plain(name) == plain,
        lambda name: re.sub(r"\s*[(\[/].*", "", _plain(name)) == plain,
        lambda name: _plain(name).replace(" ", "") == plain.replace(" ", ""),
        lambda name: plain and re.search(rf"(?<!\w){re.escape(plain)}(?!\w)", _plain(name)),
    )
    for test in tests:
        if found := [
            each for each in columns if any(map(test, (*each.names, " ".join(each.names[:2]))))
        ]:
            return found
    return []


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _words(column: Column) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", " ".join(column.names[:2]))
    return re.findall(r"[^\W\d_]+", _plain(spaced))


def _unit(column: Column) -> float | None:
    """Seconds a unit, if the name ends in a unit of time; `m/s` is not one."""
    words = _words(column)
    if not words or (
        re.search(r"\w/\w+\W*$", " ".join(column.names[:2])) and words[0] not in _TIME_WORDS
    ):
        return None
    return _SECONDS.get(words[-1])


def _in_seconds(column: Column) -> NDArray[np.float64] | None:
    values = column.preview
    if values is None or column.is_clock:
        return values
    if not is_axis(column):
        return None
    if unit := _unit(column):
        return values * unit
    if not _TIME_WORDS.intersection(_words(column)):
        return None
    for scale in (1e9, 1e6, 1e3, 1.0):  # A Unix time shows its unit by its size.
        if 1e9 < values[0] / scale < 5e9:
            return values / scale
    return values if (values % 1).any() else None  # Whole numbers could be ticks of any length.


def _split_clock(columns: list[Column]) -> NDArray[np.float64] | None:
    """Hours, minutes, seconds and microseconds, in the first four of some nameless columns."""
    parts = [each.preview for each in columns[:4] if each.preview is not None and not each.names]
    if len(columns) < 5 or len(parts) < 4:
        return None
    clock = np.array(parts)
    fits = (
        (clock >= 0).all()
        and (clock.max(axis=1) < (24, 60, 60, 1e6 + 1)).all()
        and clock[3].max() > 1000
    )
    return np.array([3600, 60, 1, 1e-6]) @ clock if fits else None
