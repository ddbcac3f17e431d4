"""One sensor's archived windows in the order of their signal, with the gaps filled in."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from receiver.archive.format_1 import series_of
from receiver.archive.reader import Listing, Reader
from receiver.array_types import BoolVector
from receiver.errors import InputError, listed

MAX_FILLED_GAP = 10_000  # A longer gap, as after a wild window number, gets a single marker.


class Position(NamedTuple):
    """One window's place in a sensor's signal, with the archive's rows that hold it."""

    boot: int
    series: int
    number: int
    rows: tuple[int, ...]  # Their ids, oldest first; none in a gap


def the_one_sensor(listing: Listing) -> int:
    sensors: list[int] = np.unique(listing["sensor"]).tolist()
    if not sensors:
        raise InputError("the archive holds no window of that sensor, profile and time range")
    if len(sensors) > 1:
        ids = listed(sensors, 20)
        raise InputError(f"the archive holds {len(sensors)} sensors; choose with --sensor: {ids}")
    return sensors[0]


def timeline(reader: Reader, listing: Listing, is_chosen: BoolVector) -> list[Position]:
    """Boots and series in the order in which they were first published, and windows by number.

    `listing` has all of the sensor's rows. Those that are not chosen still say which series came
    first, and that their windows are no gaps.
    """
    is_relevant = np.isin(listing["boot"], listing["boot"][is_chosen])
    listing = listing[is_relevant]
    is_chosen = is_chosen[is_relevant]
    listing["series"] = series_of(reader, listing)
    order = np.lexsort((listing["series"], listing["boot"]))
    boots_and_series = listing[["boot", "series"]][order]
    changes = np.flatnonzero(boots_and_series[1:] != boots_and_series[:-1]) + 1
    positions: list[Position] = []
    for places in sorted(np.split(order, changes), key=lambda places: places[:1].tolist()):
        if is_chosen[places].any():
            positions += _positions_in_series(listing[places], is_chosen[places])
    return positions


def consecutive_runs(positions: list[Position]) -> Iterator[slice]:
    """The stretches in which each window follows on from the one before, in one signal."""
    start = 0
    for index, (earlier, later) in enumerate(pairwise(positions), 1):
        is_one_series = (earlier.boot, earlier.series) == (later.boot, later.series)
        if not (is_one_series and later.number == earlier.number + 1):
            yield slice(start, index)
            start = index
    yield slice(start, len(positions))


def _positions_in_series(listing: Listing, is_chosen: BoolVector) -> Iterator[Position]:
    boot, series = listing[["boot", "series"]][0].tolist()
    rows: dict[int, list[int]] = {}
    for row_id, number in listing[is_chosen][["id", "number"]].tolist():
        rows.setdefault(number, []).append(row_id)
    numbers = np.unique(listing["number"])
    expected = min(rows)
    for number in numbers[(numbers >= expected) & (numbers <= max(rows))].tolist():
        gap = range(expected, number)
        for missing in gap if len(gap) <= MAX_FILLED_GAP else gap[:1]:
            yield Position(boot, series, missing, ())
        if number in rows:
            yield Position(boot, series, number, tuple(rows[number]))
        expected = number + 1
