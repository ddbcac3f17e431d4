"""EDF, EDF+ and BDF, in physical units."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import edfio

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.formats import check_value_bytes
from receiver.files.text import decode_unmarked
from transmitter_sim.recordings.contents import Contents, ReadOptions, header_rate

_FIXED_BYTES = 256  # The header has so many, and as many again for each signal.
_DURATION = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
_RANGES = slice(104, 136)  # Times the number of signals, after the fixed part
_RANGE_FIELDS = ("physical_min", "physical_max", "digital_min", "digital_max")
_PLAIN_NUMBERS = bytes.maketrans(b",\0", b". ")
_LOSSLESS = "cp437"  # Each byte has a character in it, so a name's bytes can be had back.


def read(path: Path, options: ReadOptions) -> Contents:
    check_value_bytes(path, path.stat().st_size)
    with path.open("rb") as file:
        header = file.read(_FIXED_BYTES)
        count = int(header[_SIGNAL_COUNT])
        header += file.read(_FIXED_BYTES * max(count, 0))
        mended = _with_decimal_points(header, count)
        source = path if mended == header else mended + file.read()
    read_file = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = read_file(source, header_encoding=_LOSSLESS)
    contents = Contents([], warnings=[str(each.message) for each in caught])
    if not recording.is_continuous:
        contents.warnings.append("the recording has gaps, across which the samples are joined")
    for signal in recording.signals:
        label = _decoded(signal.label, options.encoding)
        unit = _decoded(signal.physical_dimension, options.encoding)
        is_scaled = _bad_field(signal) is None and not _has_empty_range(signal)
        contents.add_channel(
            (label, unit if is_scaled else ""),
            partial(_values, path, signal, label),
            rate=header_rate(signal.sampling_frequency),
            warnings=() if is_scaled else [f"{label} has an empty range, so its counts are taken"],
        )
    return contents


def _with_decimal_points(header: bytes, count: int) -> bytes:
    """Some programs write the header's numbers with their country's decimal comma."""
    mended = bytearray(header)
    ranges = slice(_FIXED_BYTES + count * _RANGES.start, _FIXED_BYTES + count * _RANGES.stop)
    for part in (_DURATION, ranges):
        mended[part] = header[part].translate(_PLAIN_NUMBERS)
    return bytes(mended)


def _decoded(name: str, encoding: str | None) -> str:
    data = name.encode(_LOSSLESS).rstrip(b"\0 ")
    return data.decode(encoding, "replace") if encoding else decode_unmarked(data)


def _bad_field(signal: Any) -> str | None:
    """For a range that it cannot read, the library would give counts without a word."""
    for field in _RANGE_FIELDS:
        try:
            getattr(signal, field)
        except ValueError:
            return field
    return None


def _has_empty_range(signal: Any) -> bool:
    return any(low == high for low, high in (signal.physical_range, signal.digital_range))


def _values(path: Path, signal: Any, label: str) -> Floats:
    if field := _bad_field(signal):
        raise InputError(f"{path}: the header's {field} of {label} is not a number")
    with warnings.catch_warnings(action="ignore"):  # An empty range has its own warning.
        values: Floats = signal.data
    return values
