"""Reads one signal from a file of any format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.array_columns import read_array_columns
from receiver.files.axes import is_axis, rate_from_time
from receiver.files.columns import choose_column
from receiver.files.contents import Column, Contents, ReadOptions
from receiver.files.formats import Holds, format_of

_LARGEST = 1e34  # A window's norm must fit the float32 that frames carry.


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Floats  # Finite, and in the file's own values
    rate_hz: float | None
    description: str
    notes: list[str]  # What was left out or assumed


def read_recording(
    path: Path, column: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Recording:
    """`column` is a name, or a number from 1. Raises InputError or OSError."""
    contents = read_contents(path, ReadOptions(column, decimal, encoding))
    if not contents.columns:
        raise InputError(f"{path}: no column holds mostly numbers")
    chosen = choose_column(path, contents.columns, column)
    samples = _checked_samples(path, chosen)
    if len(contents.columns) > 1 and is_axis(chosen):
        contents.notes.append(f"{chosen} looks like a time or an index")
    rate_hz = contents.rate_hz or rate_from_time(contents.columns, samples.size)
    description = f"{path.name}, {chosen}: {samples.size} samples{contents.place}"
    if rate_hz:
        description += f" at {rate_hz:.6g} Hz"
    return Recording(samples, rate_hz, description, contents.notes)


def read_contents(path: Path, options: ReadOptions) -> Contents:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    file_format = format_of(path)
    read = read_array_columns if file_format.holds is Holds.ARRAYS else file_format.load_reader()
    return read(path, options)


def _checked_samples(path: Path, column: Column) -> Floats:
    samples = np.asarray(column.read(), np.float64)
    if not samples.size:
        raise InputError(f"{path}: holds no samples")
    usable = np.abs(samples) < _LARGEST  # False for NaN too
    if not usable.all():
        first_bad = int(usable.argmin())
        raise InputError(
            f"{path}: sample {first_bad + 1} of {column} is {samples[first_bad]}, "
            f"not a number below {_LARGEST:g}"
        )
    return samples
