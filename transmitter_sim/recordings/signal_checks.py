"""Signs that a column of numbers is not one plain signal."""

import re
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.errors import listed, shown
from transmitter_sim.recordings.contents import Contents

_MOST_SOURCES = 32
_SOURCE_NAME = re.compile(r"\b(id|sensor|channel|ch|node|device|axis|tag|source|addr\w*)\b", re.I)
# What loggers write where they have no value: nines, or the ends of an integer type
_NINES = re.compile(r"-?[679]9{2,}(\.9+|\.0|\.25)?|-99(\.9+|\.0)")
_TYPE_ENDS = {
    sign * 2**bits - less
    for bits in (7, 15, 16, 23, 24, 31, 32)
    for sign in (1, -1)
    for less in (-1, 0, 1)
}
_FAR_SPREADS = 2


class Interleaving(NamedTuple):
    """A finding that a column holds several signals in turn."""

    text: str
    is_certain: bool


def interleaving(contents: Contents, samples: Floats, rows_a_stamp: float) -> Interleaving | None:
    """Several sensors' rows in turn, as in `0.00,x,1.5` and then `0.00,y,6.5`."""
    for name, cells in contents.labels.items():
        sources = list(dict.fromkeys(cells))
        changes = [row for row in range(1, len(cells)) if cells[row] != cells[row - 1]]
        are_few = 2 <= len(sources) <= min(_MOST_SOURCES, len(cells) // 4)
        if not are_few or len(changes) <= len(cells) // 3:
            continue
        is_named = _SOURCE_NAME.search(name.replace("_", " ")) is not None
        are_words = not cells[0].lstrip("-").isdecimal()
        is_cycle = cells[len(sources) :] == cells[: -len(sources)]
        share_stamps = is_cycle and round(rows_a_stamp) == len(sources)
        if is_named or share_stamps or (are_words and (is_cycle or _levels_differ(cells, samples))):
            text = (
                f"{contents.place_of(changes[0])}: the rows of several signals are interleaved, "
                f"as {name} takes turns among {listed([shown(each) for each in sources], 4)}"
            )
            return Interleaving(text, is_certain=share_stamps and (is_named or are_words))
    count = round(rows_a_stamp)
    if 2 <= count <= 8 and samples.size >= 8 * count:
        turns = samples[: samples.size // count * count].reshape(-1, count)
        if np.abs(np.diff(turns, axis=0)).mean() < 0.3 * np.abs(np.diff(turns, axis=1)).mean():
            text = f"{count} rows share each time, and look like interleaved signals"
            return Interleaving(f"{contents.place_of(1)}: {text}", is_certain=False)
    return None


def _levels_differ(labels: list[str], samples: Floats) -> bool:
    """Whether the label explains nearly all of the first samples' spread."""
    first = samples[: len(labels)]
    groups = [first[np.array(labels) == label] for label in set(labels)]
    within = sum(group.size * group.var() for group in groups) / first.size
    return bool(within < 0.1 * first.var())


def missing_marks(contents: Contents, samples: Floats) -> list[str]:
    """Warnings of values such as -9999, if they lie far outside all the others."""
    marks: list[float] = []
    others = samples
    while others.size > 2 and (ends := set(filter(_is_mark, (others.min(), others.max())))):
        marks += ends
        others = others[~np.isin(others, marks)]
    warnings = []
    for mark in sorted(marks) if others.size > 2 else ():
        distance = max(others.min() - mark, mark - others.max())
        if distance > _FAR_SPREADS * np.ptp(others) > 0:
            places = contents.places_of(np.flatnonzero(samples == mark))
            warnings.append(
                f"{places}: {mark:g} looks like a mark for a "
                "missing value, but is taken as a sample, and will swamp its window"
            )
    return warnings


def _is_mark(value: float) -> bool:
    is_huge = any(abs(value) == 10.0**power for power in range(20, 35))
    return is_huge or value in _TYPE_ENDS or _NINES.fullmatch(repr(float(value))) is not None
