"""LabChart's MAT export, in which the blocks of all channels lie end to end in one vector."""

from functools import partial

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.arrays import Arrays
from transmitter_sim.recordings.contents import Contents, header_rate

_SAMPLES = "data"


def is_labchart(arrays: Arrays) -> bool:
    return all(name in arrays for name in (_SAMPLES, "datastart", "dataend"))


def read_labchart(arrays: Arrays) -> Contents:
    """Each block of each channel answers to its title, to `data` and to `data.NUMBER`."""
    starts = np.atleast_2d(arrays["datastart"])  # A channel to each row, a block to each column
    titles = arrays.text("titles")
    units = dict(enumerate(arrays.text("unittext"), start=1))
    contents = Contents([])
    for channel, block in np.argwhere(starts > 0).tolist():  # An empty block starts at -1.
        place = (channel, block)
        numbered = f"{_SAMPLES}.{len(contents.columns) + 1}"
        title = titles[channel] if len(titles) == len(starts) else numbered
        name = f"{title} block {block + 1}" if starts.shape[1] > 1 else title
        unit = units.get(int(_setting(arrays, "unittextmap", place, 0)), "")
        contents.add_channel(
            (name, unit, _SAMPLES, numbered),
            partial(_read_block, arrays, place),
            rate=header_rate(_setting(arrays, "samplerate", place, 0)),
        )
    return contents


def _setting(arrays: Arrays, name: str, place: tuple[int, int], default: float) -> float:
    if name not in arrays:
        return default
    values = np.atleast_2d(arrays[name])
    return float(values.item() if values.size == 1 else values[place])


def _read_block(arrays: Arrays, place: tuple[int, int]) -> Floats:
    first = int(_setting(arrays, "datastart", place, 0))
    last = int(_setting(arrays, "dataend", place, 0))
    if last > arrays.size_of(_SAMPLES):
        raise InputError(f"{arrays.path}: dataend is {last}, which is past the end of {_SAMPLES}")
    stored = arrays[_SAMPLES].ravel()[first - 1 : last].astype(np.float64)
    offset = _setting(arrays, "scaleoffset", place, 0)
    return (stored + offset) * _setting(arrays, "scaleunits", place, 1)
