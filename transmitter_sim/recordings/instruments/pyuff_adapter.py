"""The time histories of a Universal File: its data sets 58 and 58b."""

import re
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.contents import Column, Contents, ReadOptions, header_step_rate
from transmitter_sim.recordings.units import seconds_in

_TIME_FUNCTIONS = (0, 1)  # General, and time response
_FREQUENCY_AXIS = 18
_REAL_TYPES = (2, 4)  # Single and double precision
_DELIMITER = re.compile(rb"    -1[ \t]*(?:\r\n?|\n|\Z)")  # One opens each set, and one closes it.
_FUNCTION_SET = re.compile(rb" *58(?P<binary>b)?\s", re.IGNORECASE)
_PADDING = b" \t\r\n\0\x1a"
_MOST_HEADER_BYTES = 4096  # A set's header is 12 lines of 80 characters.

_Set = dict[str, Any]


def read(path: Path, _: ReadOptions) -> Contents:
    """The library would take a delimiter with trailing blanks for data, so it gets single sets."""
    check_value_bytes(path, path.stat().st_size)
    pieces = _DELIMITER.split(path.read_bytes())
    unclosed = pieces.pop()
    ends_on_opening = bool(pieces) and not pieces[-1].strip(_PADDING)
    sets = [piece for piece in pieces[1:] if piece.strip(_PADDING)]
    contents = Contents([])
    for number, data in enumerate(sets, 1):
        if not _FUNCTION_SET.match(data):
            continue
        try:
            header = _read_set(data, header_only=True)
        except Exception:  # The library raises nothing more specific.
            contents.warnings.append(f"data set {number} is damaged, so it is left out")
        else:
            _add(contents, header, cache(partial(_read_set, data)))
    if ends_on_opening or unclosed.strip(_PADDING):
        if contents.columns:
            contents.warnings.append("the file is cut off within a data set, which is left out")
        elif found := _read_cut_set(unclosed):
            contents.warnings.append("the file is cut off, so only what came before it is read")
            _add(contents, found, lambda: found)
        else:
            raise InputError(f"{path}: the file is cut off or damaged, and has no time history")
    if not contents.columns:
        raise InputError(
            f"{path}: holds no time history in a UFF data set 58, only spectra or other sets"
        )
    return contents


def _read_set(data: bytes, header_only: bool = False) -> _Set:
    wanted = data[:_MOST_HEADER_BYTES] if header_only else data
    with tempfile.NamedTemporaryFile(suffix=".uff") as file:  # The library reads only from a path.
        file.writelines((b"    -1\n", wanted, b"    -1\n"))
        file.flush()
        found: _Set = pyuff.UFF(file.name).read_sets(0, header_only=header_only)
    return found


def _read_cut_set(data: bytes) -> _Set | None:
    start = _FUNCTION_SET.match(data)
    if not start:
        return None
    whole = data if start["binary"] else data[: data.rfind(b"\n") + 1]
    try:
        return _read_set(whole)
    except Exception:
        return None


def _add(contents: Contents, header: _Set, load: Callable[[], _Set]) -> None:
    """Only if it is a time history."""
    is_spectrum = header["abscissa_spec_data_type"] == _FREQUENCY_AXIS
    is_real = header["ord_data_type"] in _REAL_TYPES
    if header["func_type"] not in _TIME_FUNCTIONS or is_spectrum or not is_real:
        return
    names = [_label(header, key) for key in ("id1", "ordinate_axis_units_lab", "rsp_ent_name")]
    x_unit = _label(header, "abscissa_axis_units_lab")
    warnings: list[str] = []
    step = header["abscissa_inc"] if header["abscissa_spacing"] else 0
    rate = header_step_rate(step, x_unit, warnings)
    times = None
    if not header["abscissa_spacing"] and seconds_in(x_unit or "s"):
        number = len(contents.columns) + 1
        read_times = partial(_stated_part, load, "x")
        times = Column(number, ("time", x_unit or "s"), read_times, noun="channel")
    values = partial(_values, load, warnings)
    contents.add_channel(names, values, rate=rate, warnings=warnings, times=times)


def _label(header: _Set, key: str) -> str:
    text = str(header[key]).strip()
    return "" if text.upper() == "NONE" else text


def _stated_part(load: Callable[[], _Set], key: str) -> Floats:
    found = load()
    return np.asarray(found[key][: found["num_pts"] or None], np.float64)


def _values(load: Callable[[], _Set], warnings: list[str]) -> Floats:
    """Zeros beyond the stated count only fill the last line."""
    values = _stated_part(load, "data")
    stated = load()["num_pts"]
    held = load()["data"]
    if values.size != stated or held[values.size :].any():
        warnings.append(
            f"the data set states {stated} values, but holds {held.size}; {values.size} are read"
        )
    return values
