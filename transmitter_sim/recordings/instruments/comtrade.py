"""The analog channels of a COMTRADE fault record: a `.dat` file, and the `.cfg` that scales it.

Channels have the numbers of their columns in the `.dat`, after the sample's number and its time.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.formats import MAX_TEXT_BYTES, check_value_bytes
from receiver.files.text import read_text
from transmitter_sim.recordings.companions import comtrade_config, in_either_case
from transmitter_sim.recordings.contents import Column, Contents, Rate, ReadOptions

_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_NO_READING = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": math.nan}
_TIME_COLUMN = 1
_FIRST_CHANNEL = 2


class _Channel(NamedTuple):
    """An analog channel, whose value is its count x factor + offset."""

    name: str
    unit: str
    factor: float
    offset: float


class _Config(NamedTuple):
    """What a `.cfg` file says."""

    channels: list[_Channel]
    status_bits: int
    rates_hz: set[float]  # Empty if only the times tell
    samples: int
    coding: str
    tick_s: float


def read(path: Path, options: ReadOptions) -> Contents:
    config_path = comtrade_config(path) or path
    config = _read_config(config_path, options.encoding)
    data_path = in_either_case(path, ".dat") if path == config_path else path
    table = _text_table(data_path) if config.coding == "ASCII" else _binary_table(data_path, config)
    contents = Contents([])
    if len(table) != config.samples:
        contents.warnings.append(
            f"{config_path.name} states {config.samples} samples, but there are {len(table)}"
        )
    rate = None
    times = None
    if len(config.rates_hz) == 1:
        rate = Rate(min(config.rates_hz), config_path.name)
    elif config.rates_hz:
        contents.warnings.append("the rate changes, so no one rate fits; give --sample-rate")
    else:
        seconds = _column(table, _TIME_COLUMN) * config.tick_s
        times = Column(_TIME_COLUMN + 1, ("time", "s"), lambda: seconds)
    for index, channel in enumerate(config.channels, start=_FIRST_CHANNEL):
        values = partial(_values, table, index, channel, _NO_READING[config.coding])
        names = (channel.name, channel.unit)
        contents.columns.append(Column(index + 1, names, values, rate=rate, times=times))
    return contents


def _read_config(path: Path, encoding: str | None) -> _Config:
    lines = read_text(path, MAX_TEXT_BYTES, encoding).split("\n")
    rows = [[cell.strip() for cell in line.split(",")] for line in lines]
    try:
        analog, status = (int(cell[:-1]) for cell in rows[1][1:3])
        channels = [
            _Channel(row[1], row[4], float(row[5]), float(row[6] or 0))
            for row in rows[2 : 2 + analog]
        ]
        _mains, (rate_count, *_), *rest = rows[2 + analog + status :]
        stretches = rest[: max(int(rate_count), 1)]
        start, _trigger, (coding, *_), *rest = rest[len(stretches) :]
        multiplier = float(rest[0][0] or 1) if rest else 1.0
        has_nanoseconds = len(start[-1].partition(".")[2]) > 6
        config = _Config(
            channels=channels,
            status_bits=status,
            rates_hz={float(row[0]) for row in stretches if 0 < float(row[0]) < math.inf},
            samples=int(stretches[-1][1]),
            coding=coding.upper(),
            tick_s=multiplier * (1e-9 if has_nanoseconds else 1e-6),
        )
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: not a whole COMTRADE configuration: {error}") from None
    if config.coding not in _NO_READING:
        raise InputError(f"{path}: the data's type is {coding!r}, not {', '.join(_NO_READING)}")
    return config


def _text_table(path: Path) -> list[str]:
    return [line for line in read_text(path, MAX_TEXT_BYTES).split("\n") if line.strip()]


def _binary_table(path: Path, config: _Config) -> NDArray[Any]:
    check_value_bytes(path, path.stat().st_size)
    channels = [_BINARY_TYPES[config.coding]] * len(config.channels)
    status_words = ["<u2"] * math.ceil(config.status_bits / 16)
    return np.fromfile(path, ",".join(["<u4", "<u4", *channels, *status_words]))


def _column(table: list[str] | NDArray[Any], index: int) -> Floats:
    if not isinstance(table, list):
        return np.asarray(table[f"f{index}"], np.float64)
    cells = ("".join(line.split(",")[index : index + 1]).strip() for line in table)
    return np.array([float(cell or "nan") for cell in cells])


def _values(
    table: list[str] | NDArray[Any], index: int, channel: _Channel, no_reading: float
) -> Floats:
    counts = _column(table, index)
    return np.where(counts == no_reading, np.nan, counts * channel.factor + channel.offset)
