"""A file of arrays as a recording: each vector is a column, and so is each channel of a matrix."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats
from receiver.errors import InputError, listed
from receiver.files.arrays import Arrays, load_arrays
from receiver.files.stored import Index
from transmitter_sim.recordings.array_settings import Settings, holder_of
from transmitter_sim.recordings.contents import (
    PREVIEW_ROWS,
    Column,
    Contents,
    ReadOptions,
    spread_rows,
)
from transmitter_sim.recordings.instruments.labchart import is_labchart, read_labchart

_MAX_CHANNELS = 4096
_JOINED = "all"  # The column that reads a matrix row after row, the way that `--truth` saves one
_PREVIEW_VALUES = 1 << 20  # Of a larger array, only some stretches are previewed.
_PREVIEW_STRETCHES = 10


def read_array_columns(path: Path, options: ReadOptions) -> Contents:
    arrays = load_arrays(path)  # The columns keep it open, since they are read later.
    arrays.check_listed(options.column)
    if is_labchart(arrays):
        return read_labchart(arrays)
    settings = Settings(arrays)
    contents = Contents([])
    left_out = list(arrays.unreadable)
    for name, shape in arrays.shapes.items():
        lengths = [length for length in shape if length != 1]
        if not lengths or 0 in lengths:
            continue
        if len(lengths) > 1 and options.column == _JOINED:
            _add_joined(contents, arrays, name, settings)
        elif len(lengths) == 1 or (len(lengths) == 2 and min(lengths) <= _MAX_CHANNELS):
            _add_channels(contents, _Channels(arrays, name), settings)
        else:
            left_out.append(name)
    if not contents.columns:
        arrays.check_listed(next(iter(arrays.unreadable), None))
        raise InputError(f"{path}: holds no vector or matrix of samples")
    if left_out and options.column is None:
        contents.warnings.append(
            f"passed over {listed(left_out, 4)}, as damaged, in another file, or of too many axes"
        )
    return contents


class _Channels:
    """A vector or a matrix that is still in its file. Time runs along the longer axis."""

    def __init__(self, arrays: Arrays, name: str) -> None:
        self.name = name
        self.length = max(arrays.shapes[name])
        self.count = arrays.size_of(name) // self.length
        self._arrays = arrays
        self._shape = arrays.shapes[name]
        self._time_axis = self._shape.index(self.length)

    def read(self, channel: int) -> NDArray[Any]:
        return self._arrays.part(self.name, self._index(slice(None), channel))

    def preview(self, channel: int) -> Floats | None:
        return None if self._previews is None else self._previews[:, channel]

    @cached_property
    def _previews(self) -> Floats | None:
        """None if it is damaged, which matters only if it is chosen."""
        rows = _PREVIEW_VALUES // self.count
        stretches = [slice(None)]
        if self.length > rows:
            each = min(rows, PREVIEW_ROWS) // _PREVIEW_STRETCHES
            starts = spread_rows(self.length - each + 1, _PREVIEW_STRETCHES).tolist()
            stretches = [slice(start, start + each) for start in starts]
        try:
            table = np.concatenate([self._rows(stretch) for stretch in stretches])
        except InputError:
            return None
        return np.asarray(table[spread_rows(len(table), PREVIEW_ROWS)], np.float64)

    def _rows(self, rows: slice) -> NDArray[Any]:
        part = self._arrays.part(self.name, self._index(rows, slice(None)))
        is_time_last = any(length > 1 for length in self._shape[: self._time_axis])
        return (part.T if is_time_last else part).reshape(-1, self.count)

    def _index(self, rows: slice, channels: int | slice) -> Index:
        index: list[int | slice] = [channels if length > 1 else 0 for length in self._shape]
        index[self._time_axis] = rows
        return tuple(index)


def _add_channels(contents: Contents, channels: _Channels, settings: Settings) -> None:
    """Channel 2 of `x` answers to `x.2`, to `x`, and to its label."""
    name = channels.name
    warnings = settings.unapplied_scales(name)
    units = [""] * channels.count if warnings else settings.units_of(name, channels.count)
    labels = settings.labels_of(name, channels.count)
    rate = settings.rate_of(name, warnings)
    for index in range(channels.count):
        names: tuple[str, ...] = (name, units[index])
        if channels.count > 1:
            names = (f"{name}.{index + 1}", units[index], name, labels[index])
        column = Column(
            number=len(contents.columns) + 1,
            names=names if name else (),
            read=partial(channels.read, index),
            read_preview=partial(channels.preview, index),
            rate=rate,
            warnings=warnings,
            length=channels.length,
            group=holder_of(name),
        )
        contents.columns.append(column)


def _add_joined(contents: Contents, arrays: Arrays, name: str, settings: Settings) -> None:
    warnings = settings.unapplied_scales(name)
    (unit,) = [""] if warnings else settings.units_of(name, 1)
    column = Column(
        number=len(contents.columns) + 1,
        names=(f"{_JOINED} of {name}" if name else _JOINED, unit, _JOINED),
        read=lambda: arrays[name].reshape(-1),
        rate=settings.rate_of(name, warnings),
        warnings=warnings,
        group=holder_of(name),
    )
    contents.columns.append(column)
