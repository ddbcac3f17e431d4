"""Reads one signal from a file of any supported kind."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import holds_arrays
from transmitter_sim.readers.arrays import array_columns
from transmitter_sim.readers.audio import audio_columns, is_audio
from transmitter_sim.readers.columns import choose_column, is_axis, rate_from_time
from transmitter_sim.readers.delimited import text_columns

_LARGEST = 1e34  # A window's norm must fit the float32 that frames carry.


@dataclass(frozen=True, eq=False)
class Recording:
    samples: NDArray[np.float64]  # Finite, and in the file's own values
    rate_hz: float | None
    description: str
    notes: list[str]  # What was left out or assumed


def read_recording(
    path: Path, column: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Recording:
    """`column` is a name, or a number from 1. Raises InputError or OSError."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: spreadsheets are not read; save the sheet as CSV")
    if is_audio(path):
        found = audio_columns(path)
    elif holds_arrays(path):
        found = array_columns(path, join_rows=column == "all")
    else:
        found = text_columns(path, decimal, encoding)

    chosen = choose_column(path, found.columns, column)
    samples = np.asarray(chosen.read(), np.float64)
    if not samples.size:
        raise InputError(f"{path}: holds no samples")
    if (bad := np.flatnonzero(~(np.abs(samples) < _LARGEST))).size:
        raise InputError(
            f"{path}: sample {bad[0] + 1} of {chosen} is {samples[bad[0]]}, "
            f"not a number below {_LARGEST:g}"
        )
    if len(found.columns) > 1 and is_axis(chosen):
        found.notes.append(f"{chosen} looks like a time or an index")
    rate = found.rate_hz or rate_from_time(found.columns, samples.size)
    at_rate = f" at {rate:.6g} Hz" if rate else ""
    description = f"{path.name}, {chosen}: {samples.size} samples{found.place}{at_rate}"
    return Recording(samples, rate, description, found.notes)
