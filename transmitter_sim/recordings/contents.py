"""What the reader of a format is told, and what it hands back."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Int64Vector
from receiver.errors import shown
from transmitter_sim.recordings.units import seconds_in

PREVIEW_ROWS = 5000

# A simulator's `V(out)` names a node, and no unit.
_UNIT_IN_NAME = re.compile(r"(?:(?<!^[VIvi])\(([^():=]+)\)|\[([^\[\]]+)\]| / (\S+))$")


class ReadOptions(NamedTuple):
    """What the user's flags say about how to read a recording."""

    column: str | None = None  # A name, or a number from 1
    decimal: str | None = None  # "." or ","
    encoding: str | None = None


class Rate(NamedTuple):
    """A recording's sample rate, and where it comes from."""

    hz: float
    source: str  # What in the file gives it, as the subject of a sentence
    is_placeholder: bool = False  # It is what the file's writer puts where it knows no rate.


@dataclass(frozen=True, eq=False)
class Column:
    """One column or channel of a file, which may be the signal or its time."""

    number: int  # From 1
    names: tuple[str, ...]  # The name first, then its unit and whatever else stands above it
    read: Callable[[], NDArray[Any]]  # NaN for no reading; called only if the column is chosen
    read_preview: Callable[[], Floats | None] = lambda: None
    is_clock: bool = False  # Dates or times of day; the preview is in seconds.
    noun: str = "column"
    rate: Rate | None = None  # If the file states one for this column in particular
    # Like `read`, but with NaN for a bad value, and a clock in seconds; None if `read` is so.
    read_leniently: Callable[[], Floats] | None = None
    warnings: Sequence[str] = ()  # They matter only if the column is chosen.
    length: int | None = None  # If it may differ from the others', and is known without reading
    group: str = ""  # What holds it, in a file that has groups or structs
    times: "Column | None" = None  # If each of its values is stored with its own time

    @cached_property
    def preview(self) -> Floats | None:
        """Values from all through the column, or None if it cannot be an axis."""
        return self.read_preview()

    @property
    def unit(self) -> str:
        """As it stands under the name, or ends it as in `Weg (m)`. Empty if there is none."""
        name, unit, *_ = (*self.names, "", "")
        match = _UNIT_IN_NAME.fullmatch(unit) if unit else _UNIT_IN_NAME.search(name)
        if unit and not match:
            return unit
        return "".join(match.groups("")).strip() if match else ""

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
    kept_rows: Int64Vector | None = None  # If the chosen column lacks a reading in some

    def keep_rows(self, rows: Int64Vector) -> None:
        """From now on, rows count among these alone."""
        self.kept_rows = rows
        self.labels = {
            name: [cells[row] for row in rows[rows < len(cells)]]
            for name, cells in self.labels.items()
        }

    def place_of(self, row: int) -> str:
        row = row if self.kept_rows is None else int(self.kept_rows[row])
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row] + 1}"

    def places_of(self, rows: Int64Vector) -> str:
        """As `line 7 and 2 more`."""
        first = self.place_of(int(rows[0]))
        return f"{first} and {rows.size - 1} more" if rows.size > 1 else first

    def add_channel(
        self, names: Sequence[str], read: Callable[[], NDArray[Any]], **fields: Any
    ) -> None:
        """A signal that the file's format declares as one. `fields` are those of `Column`."""
        number = len(self.columns) + 1
        self.columns.append(Column(number, tuple(names), read, noun="channel", **fields))


def header_rate(rate_hz: float) -> Rate | None:
    return Rate(float(rate_hz), "its header") if 0 < rate_hz < np.inf else None


def header_step_rate(step: float, unit: str, warnings: list[str]) -> Rate | None:
    """From the step along a channel's x axis, which is in seconds if it has no unit."""
    seconds = seconds_in(unit or "s")
    if seconds is None:
        warnings.append(
            f"its steps are in {shown(unit)}, which is no known unit of time; "
            "--sample-rate gives a rate"
        )
    return header_rate(1 / (step * seconds)) if seconds and step > 0 else None


def title_of(noun: str, number: int, names: Sequence[str]) -> str:
    """For a message, as `column 2 (Weg m)`."""
    name = "".join(filter(str.isprintable, " ".join(names[:2])))[:60].strip()
    return f"{noun} {number} ({name})" if name else f"{noun} {number}"


def preview_of(values: NDArray[Any]) -> Floats:
    return np.asarray(values[spread_rows(len(values), PREVIEW_ROWS)], np.float64)


def spread_rows(rows: int, most: int) -> NDArray[np.int64]:
    """Up to `most` evenly spread indices, from the first to the last."""
    return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)
