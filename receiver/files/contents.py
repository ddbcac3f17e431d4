"""What the reader of a format is told, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats
from receiver.errors import InputError

MAX_VALUE_BYTES = 1 << 31
PREVIEW_ROWS = 5000


class ReadOptions(NamedTuple):
    column: str | None = None  # A name, or a number from 1
    decimal: str | None = None  # "." or ","
    encoding: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # From 1
    names: tuple[str, ...]  # The name first, then its unit and whatever else stands above it
    read: Callable[[], NDArray[Any]]  # Called only for the column that is chosen
    # Evenly spread values with the first and the last, or None if it cannot be an axis
    preview: Floats | None = None
    is_clock: bool = False  # Dates or times of day; the preview is in seconds.
    noun: str = "column"

    @property
    def heading(self) -> str:
        """The name with its unit."""
        return " ".join(self.names[:2])

    def __str__(self) -> str:
        printable = "".join(filter(str.isprintable, self.heading))
        name = printable[:60].strip()
        return f"{self.noun} {self.number} ({name})" if name else f"{self.noun} {self.number}"


@dataclass
class Contents:
    columns: list[Column]
    rate_hz: float | None = None  # If the file states it
    notes: list[str] = field(default_factory=list)  # What was left out or assumed
    place: str = ""  # Where the samples begin, as the end of a sentence


def spread_rows(rows: int, most: int) -> NDArray[np.int64]:
    """Up to `most` evenly spread indices, from the first to the last."""
    return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)


def check_value_bytes(path: Path, size_bytes: int) -> None:
    """A reader calls it with the size that a header claims, before it loads that much."""
    if size_bytes > MAX_VALUE_BYTES:
        raise InputError(f"{path}: its values are over the limit of {MAX_VALUE_BYTES >> 30} GiB")
