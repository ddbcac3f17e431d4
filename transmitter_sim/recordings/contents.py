"""What the reader of a format is told, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats

PREVIEW_ROWS = 5000


class ReadOptions(NamedTuple):
    """What the user's flags say about how to read a recording."""

    column: str | None = None  # A name, or a number from 1
    decimal: str | None = None  # "." or ","
    encoding: str | None = None


class Rate(NamedTuple):
    """A recording's sample rate, and where it comes from."""

    hz: float
    source: str  # What in the file gives it, as the subject of a sentence


@dataclass(frozen=True, eq=False)
class Column:
    """One column or channel of a file, which may be the signal or its time."""

    number: int  # From 1
    names: tuple[str, ...]  # The name first, then its unit and whatever else stands above it
    read: Callable[[], NDArray[Any]]  # Called only for the column that is chosen
    # Evenly spread values with the first and the last, or None if it cannot be an axis
    preview: Floats | None = None
    is_clock: bool = False  # Dates or times of day; the preview is in seconds.
    noun: str = "column"
    rate: Rate | None = None  # If the file states one for this column in particular
    # Like `read`, but with NaN for a bad value, and a clock in seconds; None if `read` is so.
    read_leniently: Callable[[], Floats] | None = None

    @property
    def heading(self) -> str:
        """The name with its unit."""
        return " ".join(self.names[:2])

    def __str__(self) -> str:
        return title_of(self.noun, self.number, self.names)


@dataclass
class Contents:
    """What a format's reader has found in a file, before a column is chosen."""

    columns: list[Column]
    rate: Rate | None = None  # If the file states it
    notes: list[str] = field(default_factory=list)  # What was left out or assumed
    warnings: list[str] = field(default_factory=list)  # Why the signal may not be what it seems
    lines: Sequence[int] | None = None  # Of a text file: each row's index among its lines
    # The first cells of each column of words or whole numbers, which may say whose a row is
    labels: dict[str, list[str]] = field(default_factory=dict)

    def place_of(self, row: int) -> str:
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row] + 1}"

    def add_channel(
        self, names: Sequence[str], read: Callable[[], NDArray[Any]], rate_hz: float | None
    ) -> None:
        """A signal that the file's format declares as one, with the rate in its header."""
        rate = Rate(float(rate_hz), "its header") if rate_hz and 0 < rate_hz < np.inf else None
        number = len(self.columns) + 1
        self.columns.append(Column(number, tuple(names), read, noun="channel", rate=rate))


def title_of(noun: str, number: int, names: Sequence[str]) -> str:
    """For a message, as `column 2 (Weg m)`."""
    name = "".join(filter(str.isprintable, " ".join(names[:2])))[:60].strip()
    return f"{noun} {number} ({name})" if name else f"{noun} {number}"


def preview_of(values: NDArray[Any]) -> Floats:
    return np.asarray(values[spread_rows(len(values), PREVIEW_ROWS)], np.float64)


def spread_rows(rows: int, most: int) -> NDArray[np.int64]:
    """Up to `most` evenly spread indices, from the first to the last."""
    return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)
