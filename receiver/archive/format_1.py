"""What rows of format 1 leave to be worked out, since a migration rewrites none of them.

They have no series. Rows of one name that contradict each other are different windows, from a
sensor that rebooted without changing its boot id, or from two with one id. Nor does a later row
always hold the bits of an earlier one: a restart could leave a window in several parts.
"""

from collections import defaultdict

import numpy as np

from receiver.archive.reader import NO_SERIES, Listing, Reader, StoredWindow
from receiver.array_types import Int64Vector
from receiver.stream.identity import scales_differ

# Without stamps only the bits can tell. Two copies of a window differ by their flips alone.
_LEAST_SHARED_BITS = 64
_MOST_DIFFERING = 0.4
_SERIES_TRIED = 8

_Series = dict[int, list[int]]  # Row ids by window number


def series_of(reader: Reader, listing: Listing) -> Int64Vector:
    """For each row: the newest series in which nothing contradicts it.

    A row of a later format keeps its own, unless that would hide a window of format 1.
    """
    found = listing["series"].copy()
    boots = listing["sensor"].astype(np.uint64) << np.uint64(32) | listing["boot"].astype(np.uint64)
    places = np.flatnonzero(np.isin(boots, boots[found == NO_SERIES]))
    all_series: dict[int, dict[int, _Series]] = defaultdict(dict)  # By boot, and then by series
    columns = listing[["id", "number", "series"]]
    for place in places.tolist():
        row_id, number, stored = columns[place].tolist()
        of_boot = all_series[int(boots[place])]
        newest_first = sorted(of_boot, reverse=True)[:_SERIES_TRIED]
        tried = newest_first if stored == NO_SERIES else [stored, *newest_first]
        for series in tried:
            if not _is_contradicted(reader, row_id, of_boot.get(series, {}).get(number)):
                break
        else:
            series = max(of_boot, default=-1) + 1
        of_boot.setdefault(series, {}).setdefault(number, []).append(row_id)
        found[place] = series
    return found


def merged(rows: list[StoredWindow]) -> StoredWindow:
    """The fullest of one window's rows, with what those of format 1 add to it."""
    best = max(rows, key=lambda row: row.received_rows.bit_count())
    bits = _number(best.bits)
    received = best.received_rows
    for row in rows:
        if row.series is None and (fresh := row.received_rows & ~received):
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


def _is_contradicted(reader: Reader, row_id: int, namesakes: list[int] | None) -> bool:
    if not namesakes:
        return False
    stored = reader.windows([row_id, *namesakes])
    row = stored.pop(row_id, None)
    return row is not None and any(_contradict(reader, row, other) for other in stored.values())


def _contradict(reader: Reader, later: StoredWindow, earlier: StoredWindow) -> bool:
    if earlier.series is not None or not (later.received_rows and earlier.received_rows):
        return False
    if reader.fingerprint(later.profile) != reader.fingerprint(earlier.profile):
        return True
    if scales_differ(later.stamp, earlier.stamp):
        return True
    # The releases that wrote format 1 went by the time as well.
    if later.series is None and abs(later.stamp.capture_time - earlier.stamp.capture_time) > 0:
        return True
    shared = later.received_rows & earlier.received_rows
    differing = (_number(later.bits) ^ _number(earlier.bits)) & shared
    count = shared.bit_count()
    return count >= _LEAST_SHARED_BITS and differing.bit_count() > _MOST_DIFFERING * count


def _number(packed: bytes) -> int:
    return int.from_bytes(packed, "little")
