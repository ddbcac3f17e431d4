"""LabVIEW's LVM. Its library knows of segments; without it, the file reads as delimited text."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from receiver.array_types import Floats
from receiver.files.formats import MAX_TEXT_BYTES
from receiver.files.text import read_text
from transmitter_sim.recordings.contents import Column, Contents, Rate, ReadOptions, preview_of
from transmitter_sim.recordings.delimited.table import read_delimited

_TIME = "X_Value"


def read(path: Path, options: ReadOptions) -> Contents:
    text = read_text(path, MAX_TEXT_BYTES, options.encoding)
    # The text reader also takes over for a damaged file, since it can name the line.
    with contextlib.suppress(ImportError, ValueError, KeyError, SyntaxError):
        import lvm_read

        if text.endswith("\n"):
            file = lvm_read.read_str(text)  # Not `read`, which would unpickle a file beside it
            return _contents([file[index] for index in range(file["Segments"])])
    return read_delimited(path, options)


def _contents(segments: list[dict[str, Any]]) -> Contents:
    first = segments[0]
    if any(each["Channel names"] != first["Channel names"] for each in segments):
        raise ValueError("the segments hold different channels")
    names = [name for name in first["Channel names"] if name != "Comment"]
    table = np.concatenate([each["data"][:, : len(names)] for each in segments])
    if np.isnan(table).any() or table.shape[1] != len(names):
        raise ValueError("a value is missing")
    units = iter(first.get("Y_Unit_Label", ()))
    steps_s = iter(each for each in first.get("Delta_X", ()) if not np.isnan(each))
    contents = Contents([])
    for index, name in enumerate(names):
        number = index + 1 + (_TIME not in names)  # As in the text, whose first column is the time
        if name == _TIME:
            contents.columns.append(_column(number, (name, "s"), table[:, index], None))
        else:
            step_s = next(steps_s, 0)
            rate = Rate(1 / step_s, "its header") if step_s > 0 else None
            unit = next(filter(None, units), "")
            contents.columns.append(_column(number, (name, unit), table[:, index], rate))
    return contents


def _column(number: int, names: tuple[str, str], values: Floats, rate: Rate | None) -> Column:
    return Column(number, names, lambda: values, preview_of(values), rate=rate)
