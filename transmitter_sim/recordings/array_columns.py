"""A file of arrays as a recording: each vector is a column, and so is each channel of a matrix."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import load_arrays
from transmitter_sim.recordings.contents import Column, Contents, Rate, ReadOptions, preview_of

# The names of scalars that give the rate, the surest first: a bare `rate` may be a shaft's.
_RATE_NAMES = (
    (re.compile(r"fs|sr|sfreq|srate|fsamp(le)?|samp(le|ling)?(rate|freq|frequency)"), 1),
    (re.compile(r"dt|deltat|tinterval|timestep|samp(le|ling)?(interval|period)"), -1),
    (re.compile(r"ts"), -1),
    (re.compile(r"rate"), 1),
)
_SCALES = {"khz": 1e3, "hz": 1.0, "ms": 1e-3, "us": 1e-6, "s": 1.0}  # As in `dt_ms`
_MAX_CHANNELS = 4096
_JOINED = "all"  # The column that reads a matrix row after row, the way that `--truth` saves one


class _Scalar(NamedTuple):
    """A lone number in a file of arrays, whose name suggests that it is the sample rate."""

    doubt: int  # Its place in `_RATE_NAMES`
    name: str
    rate_hz: float


def read_array_columns(path: Path, options: ReadOptions) -> Contents:
    arrays = {name: np.squeeze(stored) for name, stored in load_arrays(path).items()}
    found = [_as_rate(name, float(array)) for name, array in arrays.items() if array.ndim == 0]
    scalars = sorted(filter(None, found))
    contents = Contents([])
    for name, array in arrays.items():
        rate = _rate_for(name, scalars)
        if array.ndim == 1:
            _add_column(contents, (name,) if name else (), array, rate)
        elif array.ndim > 1 and options.column == _JOINED:
            _add_column(contents, (_JOINED, name), array.reshape(-1), rate)
        elif array.ndim == 2 and min(array.shape) <= _MAX_CHANNELS:
            _add_channels(contents, name, array, rate)
    if not contents.columns:
        raise InputError(f"{path}: holds no vector or matrix of samples")
    return contents


def _add_channels(contents: Contents, name: str, matrix: NDArray[Any], rate: Rate | None) -> None:
    """Time runs along the longer axis. Channel 2 of `x` answers to both `x.2` and `x`."""
    rows, columns = matrix.shape
    channels = matrix.T if rows >= columns else matrix
    no_unit = ""
    for number, channel in enumerate(channels, start=1):
        names = (f"{name}.{number}", no_unit, name) if name else ()
        _add_column(contents, names, channel, rate)


def _add_column(
    contents: Contents, names: tuple[str, ...], values: NDArray[Any], rate: Rate | None
) -> None:
    if values.size:
        number = len(contents.columns) + 1
        preview = preview_of(values)
        contents.columns.append(Column(number, names, lambda: values, preview, rate=rate))


def _as_rate(name: str, value: float) -> _Scalar | None:
    """A scalar named like `Fs` or `run.sample_rate` is the rate; one like `dt` is its inverse."""
    if not 0 < value < np.inf:
        return None
    field = name.rpartition(".")[2].lower()
    if unit := re.search(r"(k?hz|(?<=[_ (])(ms|us|s))\)?$", field):
        value *= _SCALES[unit[1]]
        field = field[: unit.start()]
    letters = re.sub(r"[^a-z]", "", field)
    for doubt, (pattern, power) in enumerate(_RATE_NAMES):
        if pattern.fullmatch(letters):
            return _Scalar(doubt, name, value**power)
    return None


def _rate_for(name: str, scalars: list[_Scalar]) -> Rate | None:
    """By the surest scalar that is no other struct's; of equals, the one nearest to the array."""

    def nearness(scalar: _Scalar) -> int:
        holder = scalar.name.rpartition(".")[0]
        return len(holder) if not holder or f"{name}.".startswith(f"{holder}.") else -1

    near = [each for each in scalars if nearness(each) >= 0]
    if not near and len({each.rate_hz for each in scalars if each.doubt == scalars[0].doubt}) == 1:
        near = scalars  # As in a struct of settings
    best = min(near, key=lambda each: (each.doubt, -nearness(each)), default=None)
    return best and Rate(best.rate_hz, f"the variable {best.name}")
