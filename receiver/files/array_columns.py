"""A file of arrays as a recording: each vector is a column, and so is each channel of a matrix."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import load_arrays
from receiver.files.contents import PREVIEW_ROWS, Column, Contents, ReadOptions, spread_rows

_RATE = re.compile(r"fs|sr|sfreq|srate|rate|samp(le|ling)?(rate|freq|frequency)")
_INTERVAL = re.compile(r"dt|ts|tinterval|samp(le|ling)?(interval|period)")
_MAX_CHANNELS = 4096
_JOINED = "all"  # The column that reads a matrix row after row, the way that `--truth` saves one


def read_array_columns(path: Path, options: ReadOptions) -> Contents:
    contents = Contents([])
    for name, stored in load_arrays(path).items():
        array = np.squeeze(stored)
        if array.ndim == 0:
            contents.rate_hz = contents.rate_hz or _rate_from_scalar(name, float(array))
        elif array.ndim == 1:
            _add_column(contents, (name,) if name else (), array)
        elif options.column == _JOINED:
            _add_column(contents, (_JOINED, name), array.reshape(-1))
        elif array.ndim == 2 and min(array.shape) <= _MAX_CHANNELS:
            _add_channels(contents, name, array)
    if not contents.columns:
        raise InputError(f"{path}: holds no vector or matrix of samples")
    return contents


def _add_channels(contents: Contents, name: str, matrix: NDArray[Any]) -> None:
    """Time runs along the longer axis. Channel 2 of `x` answers to both `x.2` and `x`."""
    rows, columns = matrix.shape
    channels = matrix.T if rows >= columns else matrix
    no_unit = ""
    for number, channel in enumerate(channels, start=1):
        names = (f"{name}.{number}", no_unit, name) if name else ()
        _add_column(contents, names, channel)


def _add_column(contents: Contents, names: tuple[str, ...], values: NDArray[Any]) -> None:
    if values.size:
        number = len(contents.columns) + 1
        preview = values[spread_rows(values.size, PREVIEW_ROWS)].astype(np.float64)
        contents.columns.append(Column(number, names, lambda: values, preview))


def _rate_from_scalar(name: str, value: float) -> float | None:
    """A scalar named like `Fs` or `run.sample_rate` is the rate; one like `dt` is its inverse."""
    if not 0 < value < np.inf:
        return None
    field = name.rpartition(".")[2]
    letters = re.sub(r"[^a-z]|hz$", "", field.lower())
    if _RATE.fullmatch(letters):
        return value
    if _INTERVAL.fullmatch(letters):
        return 1 / value
    return None
