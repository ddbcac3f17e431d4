"""Reads one signal from a file of any format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.containers import unpacked
from receiver.files.formats import ARRAY_FORMATS, reading
from transmitter_sim.recordings.array_columns import read_array_columns
from transmitter_sim.recordings.axes import is_axis, time_axis
from transmitter_sim.recordings.columns import choose_column
from transmitter_sim.recordings.contents import Column, Contents, Rate, ReadOptions
from transmitter_sim.recordings.formats import RECORDING_FORMATS, recording_format
from transmitter_sim.recordings.sample_rate import Timing, judge
from transmitter_sim.recordings.signal_checks import interleaving, missing_marks

_LARGEST = 1e34  # A window's norm must fit the float32 that frames carry.
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Recording:
    """One signal from a user's file, with an account of how it was read."""

    samples: Floats  # Finite, and in the file's own values
    rate_hz: float | None
    description: str
    notes: list[str]  # What was left out or assumed
    warnings: list[str]  # Why the signal may not be what it seems


def read_recording(
    path: Path, column: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Recording:
    """`column` is a name, or a number from 1. Raises InputError or OSError."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    warnings: list[str] = []
    with unpacked(path, RECORDING_FORMATS, warnings) as plain:
        contents, chosen, samples = _read_signal(plain, ReadOptions(column, decimal, encoding))
        contents.warnings[:0] = warnings
        timing = _timing(contents, chosen, samples.size)
    if len(contents.columns) > 1 and is_axis(chosen):
        contents.notes.append(f"{chosen} looks like a time or an index")
    if mixed := interleaving(contents, samples, timing.rows_a_stamp):
        if mixed.is_certain:
            raise InputError(
                f"{path}: {mixed.text}; give each signal a column or a file of its own"
            )
        contents.warnings.append(mixed.text)
    contents.warnings += timing.warnings + missing_marks(contents, samples)
    if timing.runs_backwards:
        samples = samples[::-1]

    rate = _choose_rate(chosen.rate or contents.rate, timing, contents.warnings)
    description = f"{path.name}, {chosen}: {samples.size} samples"
    if contents.lines is not None:
        description += f" from {contents.place_of(0)}"
    description += f", which {rate.source} puts at {rate.hz:.6g} Hz" if rate else ", rate unknown"
    return Recording(samples, rate and rate.hz, description, contents.notes, contents.warnings)


def _read_signal(path: Path, options: ReadOptions) -> tuple[Contents, Column, Floats]:
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    file_format = recording_format(path)
    read = read_array_columns if file_format in ARRAY_FORMATS else file_format.load_reader()
    with reading(path, file_format):
        contents = read(path, options)
        if not contents.columns:
            raise InputError(f"{path}: no column holds mostly numbers")
        chosen = choose_column(path, contents.columns, options.column)
        return contents, chosen, _checked_samples(path, chosen)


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


def _timing(contents: Contents, chosen: Column, rows: int) -> Timing:
    axis = time_axis(contents.columns, chosen, rows)
    if axis is None:
        return Timing()
    timing = judge(axis, contents.place_of)
    if axis.lacks_unit and not (chosen.rate or contents.rate):
        contents.notes.append(
            f"{axis.name} has no unit; a name such as time_ms would give the rate"
        )
    return timing


def _choose_rate(stated: Rate | None, timing: Timing, warnings: list[str]) -> Rate | None:
    """A stated rate is exact, but it is what was asked for. The times are what happened."""
    timed = timing.rate
    if not (stated and timed) or abs(timed.hz / stated.hz - 1) < _RATE_TOLERANCE:
        return stated or timed
    chosen = stated if timing.is_unit_assumed else timed
    warnings.append(
        f"the rates differ: {stated.source} gives {stated.hz:.6g} Hz, but {timed.source} gives "
        f"{timed.hz:.6g} Hz; going by {'the first' if chosen is stated else 'the times'}"
    )
    return chosen
