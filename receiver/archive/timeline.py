"""One sensor's archived windows in the order of their signal, with the gaps filled in.

A window can have several rows: an empty one that real bits superseded, or parts from before and
after a restart. Rows of one name that contradict each other are different windows, from a sensor
that rebooted without changing its boot id, or from two with one id. Those go into separate series.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from receiver.archive.reader import Listing, Reader, StoredWindow
from receiver.errors import InputError, listed
from receiver.stream.identity import difference

MAX_FILLED_GAP = 10_000  # A longer gap, as after a wild window number, gets a single marker.

# Without stamps only the bits can tell. Two copies of a window differ by their flips alone.
_LEAST_SHARED_BITS = 64
_MOST_DIFFERING = 0.4

_Series = dict[int, list[int]]  # Row ids by window number


class Position(NamedTuple):
    """One window's place in a sensor's signal, with the archive's rows that hold it."""

    boot: int
    series: int
    number: int
    rows: tuple[int, ...]  # Their ids, oldest first; none in a gap


def check_one_sensor(listing: Listing) -> None:
    sensors = np.unique(listing["sensor"]).tolist()
    if not sensors:
        raise InputError("the archive holds no window of that sensor, profile and time range")
    if len(sensors) > 1:
        ids = listed(sensors, 20)
        raise InputError(f"the archive holds {len(sensors)} sensors; choose with --sensor: {ids}")


def timeline(reader: Reader, listing: Listing) -> list[Position]:
    """Boots and series in the order in which they were first heard, and windows by number."""
    all_series: dict[tuple[int, int], _Series] = {}  # By boot and series
    counts: Counter[int] = Counter()
    for row_id, boot, number in listing[["id", "boot", "number"]].tolist():
        earlier = [all_series[boot, each] for each in reversed(range(counts[boot]))]
        series = _series_for(reader, row_id, number, earlier)
        if series is None:
            series = all_series[boot, counts[boot]] = {}
            counts[boot] += 1
        series.setdefault(number, []).append(row_id)
    positions: list[Position] = []
    for (boot, index), windows in all_series.items():
        expected = min(windows)
        for number in sorted(windows):
            gap = range(expected, number)
            if len(gap) > MAX_FILLED_GAP:
                gap = gap[:1]
            positions += [Position(boot, index, missing, ()) for missing in gap]
            positions.append(Position(boot, index, number, tuple(windows[number])))
            expected = number + 1
    return positions


def merged(rows: list[StoredWindow]) -> StoredWindow:
    """The fullest row, with what the others add to it."""
    best = max(rows, key=lambda row: _received(row).bit_count())
    bits = _number(best.bits)
    received = _received(best)
    for row in rows:
        if row is not best and (fresh := _received(row) & ~received):
            bits = bits & received | _number(row.bits) & fresh
            received |= fresh
            size = len(best.bits)
            best = best._replace(
                bits=bits.to_bytes(size, "little"),
                received=received.to_bytes(size, "little"),
                capture_time=best.capture_time or row.capture_time,
                mean=row.mean if best.norm is None else best.mean,
                norm=row.norm if best.norm is None else best.norm,
            )
    return best


def _series_for(reader: Reader, row_id: int, number: int, earlier: list[_Series]) -> _Series | None:
    """The newest in which nothing contradicts the row."""
    for series in earlier[:8]:
        if number not in series:
            return series
        stored = reader.windows([row_id, *series[number]])
        row = stored.pop(row_id, None)
        if row is None or not any(_contradict(reader, row, other) for other in stored.values()):
            return series
    return None


def _contradict(reader: Reader, first: StoredWindow, second: StoredWindow) -> bool:
    if not (_received(first) and _received(second)):
        return False
    if reader.fingerprint(first.profile) != reader.fingerprint(second.profile):
        return True
    if difference(first.stamp, second.stamp):
        return True
    shared = _received(first) & _received(second)
    differing = (_number(first.bits) ^ _number(second.bits)) & shared
    count = shared.bit_count()
    return count >= _LEAST_SHARED_BITS and differing.bit_count() > _MOST_DIFFERING * count


def _received(row: StoredWindow) -> int:
    """A bit for each of its rows that came."""
    return _number(b"\xff" * len(row.bits) if row.received is None else row.received)


def _number(packed: bytes) -> int:
    return int.from_bytes(packed, "little")
