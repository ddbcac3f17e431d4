"""LabVIEW's LVM. Its library knows of segments; without it, the file reads as delimited text."""

import contextlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from receiver.array_types import Floats
from receiver.files.formats import MAX_TEXT_BYTES
from receiver.files.text import read_text
from transmitter_sim.recordings.contents import (
    Column,
    Contents,
    ReadOptions,
    header_step_rate,
    preview_of,
)
from transmitter_sim.recordings.delimited.table import read_delimited
from transmitter_sim.recordings.instruments.labview import CHANGING_STEP, marked_if_default

_TIME = "X_Value"


def read(path: Path, options: ReadOptions) -> Contents:
    text = read_text(path, MAX_TEXT_BYTES, options.encoding)
    # The text reader also takes over for a damaged file, since it can name the line.
    with contextlib.suppress(ImportError, ValueError, KeyError, SyntaxError):
        import lvm_read

        if text.endswith("\n"):
            file = lvm_read.read_str(text)  # Not `read`, which would unpickle a file beside it
            return _contents([file[index] for index in range(file["Segments"])])
    contents = read_delimited(path, options)
    contents.rate = marked_if_default(contents.rate)
    contents.columns = [
        replace(each, names=(_TIME, "s")) if each.names[:1] == (_TIME,) else each
        for each in contents.columns
    ]
    return contents


def _contents(segments: list[dict[str, Any]]) -> Contents:
    first = segments[0]
    if any(each["Channel names"] != first["Channel names"] for each in segments):
        raise ValueError("the segments hold different channels")
    names = [name for name in first["Channel names"] if name != "Comment"]
    table = np.concatenate([each["data"][:, : len(names)] for each in segments])
    is_empty = np.isnan(table).all(axis=0)  # A channel that was not wired
    if table.shape[1] != len(names) or np.isnan(table[:, ~is_empty]).any():
        raise ValueError("a value is missing")
    contents = Contents([])
    for index in np.flatnonzero(~is_empty).tolist():
        number = index + 1 + (_TIME not in names)  # As in the text, whose first column is the time
        contents.columns.append(_column(segments, number, names[index], table[:, index]))
    return contents


def _column(segments: list[dict[str, Any]], number: int, name: str, values: Floats) -> Column:
    channel = number + 1 if name == _TIME else number  # Times stand before their channel.
    x_unit = _setting(segments[0], "X_Unit_Label", channel) or ""
    warnings: list[str] = []
    rate = None
    if name == _TIME:
        unit = x_unit or "s"
    else:
        unit = _setting(segments[0], "Y_Unit_Label", channel) or ""
        stated = (_setting(each, "Delta_X", channel) for each in segments)
        steps = {step for step in stated if step and step > 0}
        if len(steps) > 1:
            warnings.append(CHANGING_STEP)
        elif steps:
            rate = marked_if_default(header_step_rate(steps.pop(), x_unit, warnings))
    preview = partial(preview_of, values)
    return Column(number, (name, unit), lambda: values, preview, rate=rate, warnings=warnings)


def _setting(segment: dict[str, Any], key: str, number: int) -> Any:
    """What stands above a column, or None. The first column holds the key itself."""
    return dict(enumerate(segment.get(key, ()), start=2)).get(number)
