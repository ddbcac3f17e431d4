"""Reads one signal from a file of any format."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.containers import unpacked
from receiver.files.formats import ARRAY_FORMATS, reading
from transmitter_sim.recordings.array_columns import read_array_columns
from transmitter_sim.recordings.axes import TimeAxis, is_axis, time_axis
from transmitter_sim.recordings.columns import choose_column
from transmitter_sim.recordings.companions import unread_companion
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
    unit: str = ""  # Of the samples; empty where it is unknown


class _Signal(NamedTuple):
    """All that must be taken from the file while it is unpacked."""

    contents: Contents
    chosen: Column
    values: Floats
    axis: TimeAxis | None


def read_recording(
    path: Path,
    column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """`column` is a name, or a number from 1. `rate_hz` overrides the file's own rate. Raises
    InputError or OSError."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    warnings: list[str] = []
    with unpacked(path, RECORDING_FORMATS, warnings) as plain:
        contents, chosen, values, axis = _read_signal(plain, ReadOptions(column, decimal, encoding))
    contents.warnings = [*warnings, *contents.warnings, *chosen.warnings]
    if companion := unread_companion(path.with_name(plain.name), is_packed=plain != path):
        contents.warnings.append(f"{companion.name} is not read, nor any scale or rate in it")
    samples = _readings(path, contents, chosen, values)
    timing = _timing(contents, axis)
    if mixed := interleaving(contents, samples, timing.rows_a_stamp):
        if mixed.is_certain:
            raise InputError(
                f"{path}: {mixed.text}; give each signal a column or a file of its own"
            )
        contents.warnings.append(mixed.text)
    contents.warnings += timing.warnings + missing_marks(contents, samples)
    if timing.runs_backwards:
        samples = samples[::-1]

    rate = _rate(contents, chosen, timing, rate_hz)
    if axis and axis.lacks_unit and not rate:
        contents.notes.append(
            f"{axis.name} has no known unit; name it as in time_ms, or give --sample-rate"
        )
    description = f"{path.name}, {chosen}: {samples.size} samples"
    if contents.lines is not None:
        description += f" from {contents.place_of(0)}"
    if rate:
        description += f", which {rate.source} puts at {rate.hz:.6g} Hz"
    else:
        description += ", rate unknown (--sample-rate gives one)"
    return Recording(
        samples=samples,
        rate_hz=rate and rate.hz,
        description=description,
        notes=contents.notes,
        warnings=contents.warnings,
        unit=chosen.unit,
    )


def _read_signal(path: Path, options: ReadOptions) -> _Signal:
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    file_format = recording_format(path)
    read = read_array_columns if file_format in ARRAY_FORMATS else file_format.load_reader()
    with reading(path, file_format):
        contents = read(path, options)
        if not contents.columns:
            raise InputError(f"{path}: no column holds mostly numbers")
        chosen = choose_column(path, contents.columns, options.column)
        values = np.asarray(chosen.read(), np.float64)
        if len(contents.columns) > 1 and is_axis(chosen):
            contents.notes.append(f"{chosen} looks like a time or an index")
        return _Signal(contents, chosen, values, time_axis(contents.columns, chosen, values.size))


def _readings(path: Path, contents: Contents, column: Column, values: Floats) -> Floats:
    """The values but for NaN, which stands for no reading."""
    is_missing = np.isnan(values)
    if is_missing.all():
        raise InputError(f"{path}: holds no samples in {column}")
    is_too_large = np.abs(values) >= _LARGEST
    if is_too_large.any():
        row = int(is_too_large.argmax())
        raise InputError(
            f"{path}: sample {row + 1} of {column} is {values[row]}, "
            f"not a number below {_LARGEST:g}"
        )
    if not is_missing.any():
        return values
    places = contents.places_of(np.flatnonzero(is_missing))
    contents.warnings.append(f"{places}, in {column}: no reading, so the samples are joined across")
    contents.keep_rows(np.flatnonzero(~is_missing))
    return values[~is_missing]


def _timing(contents: Contents, axis: TimeAxis | None) -> Timing:
    if axis is None:
        return Timing()
    if contents.kept_rows is not None:
        axis = axis._replace(values=axis.values[contents.kept_rows])
    return judge(axis, contents.place_of)


def _rate(
    contents: Contents, chosen: Column, timing: Timing, given_hz: float | None
) -> Rate | None:
    """The user's rate, or else the file's."""
    stated = chosen.rate or contents.rate
    if stated and stated.is_placeholder:
        if not (given_hz or timing.rate or timing.uneven_mean_hz):
            contents.warnings.append(
                f"{stated.source} gives {stated.hz:.6g} Hz, which is also what stands there when "
                "no rate is known; give --sample-rate"
            )
        stated = None
    if given_hz is None:
        return _choose_rate(stated, timing, contents.warnings)
    own = _choose_rate(stated, timing, [])
    if own and f"{own.hz:.6g}" != f"{given_hz:.6g}":
        source = own.source.rstrip(",")
        contents.notes.append(f"--sample-rate overrides {own.hz:.6g} Hz, from {source}")
    return Rate(given_hz, "--sample-rate")


def _choose_rate(stated: Rate | None, timing: Timing, warnings: list[str]) -> Rate | None:
    """A stated rate is exact, but it is what was asked for. The times are what happened."""
    timed = timing.rate
    if stated and timing.uneven_mean_hz and not timing.is_unit_assumed:
        return stated if _agree(timing.uneven_mean_hz, stated.hz) else None
    if not (stated and timed) or _agree(timed.hz, stated.hz):
        return stated or timed
    chosen = stated if timing.is_unit_assumed else timed
    warnings.append(
        f"the rates differ: {stated.source} gives {stated.hz:.6g} Hz, but {timed.source} gives "
        f"{timed.hz:.6g} Hz; going by {'the first' if chosen is stated else 'the times'}"
    )
    return chosen


def _agree(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) < _RATE_TOLERANCE
