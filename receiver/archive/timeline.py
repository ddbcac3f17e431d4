"""One sensor's archived windows in the order of their signal, with the gaps filled in."""

from typing import NamedTuple

import numpy as np

from receiver.archive.reader import Listing
from receiver.errors import InputError, listed

MAX_FILLED_GAP = 10_000  # A longer gap, as after a wild window number, gets a single marker.


class Slot(NamedTuple):
    boot: int
    number: int
    id: int | None  # None in a gap


def check_one_sensor(listing: Listing) -> None:
    sensors = np.unique(listing["sensor"]).tolist()
    if not sensors:
        raise InputError("the archive holds no window of that sensor, profile and time range")
    if len(sensors) > 1:
        ids = listed(sensors, 20)
        raise InputError(f"the archive holds {len(sensors)} sensors; choose with --sensor: {ids}")


def timeline(listing: Listing) -> list[Slot]:
    """Boots in the order in which they were first heard, and each one's windows by number."""
    boots: dict[int, dict[int, int]] = {}  # For each boot, the row ids by window number
    for row_id, boot, number, whole in listing[["id", "boot", "number", "whole"]].tolist():
        windows = boots.setdefault(boot, {})
        # A restart of the receiver can cut a window in two; the whole one, if any, is the better.
        if whole or number not in windows:
            windows[number] = row_id
    slots: list[Slot] = []
    for boot, windows in boots.items():
        expected = min(windows)
        for number in sorted(windows):
            gap = range(expected, number)
            if len(gap) > MAX_FILLED_GAP:
                gap = gap[:1]
            slots += [Slot(boot, missing, None) for missing in gap]
            slots.append(Slot(boot, number, windows[number]))
            expected = number + 1
    return slots
