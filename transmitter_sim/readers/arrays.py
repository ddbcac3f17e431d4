"""NPY, NPZ and MAT files as columns: each vector is one, and so is each channel of a matrix."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import load_arrays
from transmitter_sim.readers.columns import PREVIEW_ROWS, Column, Found, spread_rows

_RATE = re.compile(r"fs|sr|sfreq|srate|rate|samp(le|ling)?(rate|freq|frequency)")
_INTERVAL = re.compile(r"dt|ts|tinterval|samp(le|ling)?(interval|period)")
_MAX_CHANNELS = 4096


def array_columns(path: Path, join_rows: bool) -> Found:
    """`join_rows` reads a matrix as one window to a row, the way that `--truth` saves them."""
    found = Found([])
    for name, stored in load_arrays(path).items():
        array = np.squeeze(stored)
        if array.ndim == 0:
            found.rate_hz = found.rate_hz or _rate(name, float(array))
        elif array.ndim == 1:
            _add(found, (name,) if name else (), array)
        elif join_rows:
            _add(found, ("all", name), array.reshape(-1))
        elif array.ndim == 2 and min(array.shape) <= _MAX_CHANNELS:
            # Time runs along the longer axis.
            channels = array.T if array.shape[0] >= array.shape[1] else array
            for number, channel in enumerate(channels, start=1):
                _add(found, (f"{name}.{number}", "", name) if name else (), channel)
    if not found.columns:
        raise InputError(f"{path}: holds no vector or matrix of samples")
    return found


def _add(found: Found, names: tuple[str, ...], values: NDArray[Any]) -> None:
    if values.size:
        preview = values[spread_rows(values.size, PREVIEW_ROWS)].astype(np.float64)
        found.columns.append(Column(len(found.columns) + 1, names, lambda: values, preview))


def _rate(name: str, value: float) -> float | None:
    plain = re.sub(r"[^a-z]|hz$", "", name.rpartition(".")[2].lower())
    if not 0 < value < np.inf:
        return None
    if _RATE.fullmatch(plain):
        return value
    return 1 / value if _INTERVAL.fullmatch(plain) else None
