"""One sensor's archived windows in the order of their signal, with the gaps filled in."""

from typing import Any, NamedTuple

import numpy as np

from receiver.errors import InputError

MAX_FILLED_GAP = 10_000  # A longer gap, as after a wild window number, gets a single marker.


class Slot(NamedTuple):
    boot: int
    number: int
    id: int | None  # None in a gap


def only_sensor(listing: np.ndarray[Any, Any]) -> int:
    sensors = np.unique(listing[:, 1]).tolist()
    if not sensors:
        raise InputError("the archive holds no window of that sensor, profile and time range")
    if len(sensors) > 1:
        shown = ", ".join(map(str, sensors[:20])) + (", ..." if len(sensors) > 20 else "")
        raise InputError(f"the archive holds {len(sensors)} sensors; choose with --sensor: {shown}")
    return int(sensors[0])


def timeline(listing: np.ndarray[Any, Any]) -> list[Slot]:
    """Boots in the order in which they were first heard, and each one's windows by number."""
    boots: dict[int, dict[int, int]] = {}
    for row_id, _, boot, number, _, whole in listing.tolist():
        windows = boots.setdefault(boot, {})
        # A restart of the receiver can cut a window in two; the whole one, if any, is the better.
        if whole or number not in windows:
            windows[number] = row_id
    slots: list[Slot] = []
    for boot, windows in boots.items():
        expected = min(windows)
        for number in sorted(windows):
            end = number if number - expected <= MAX_FILLED_GAP else expected + 1
            slots += [Slot(boot, missing, None) for missing in range(expected, end)]
            slots.append(Slot(boot, number, windows[number]))
            expected = number + 1
    return slots
