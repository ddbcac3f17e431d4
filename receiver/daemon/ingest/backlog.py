"""Frames that have been read, and wait for the pipeline to take them.

They wait in two lanes. A sensor with many frames waiting has its further ones put into the slow
lane, which is served only when the other is empty. So a noisy sensor delays mostly itself, and
each sensor's frames keep their order.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import BoolVector, Int64Vector
from receiver.protocol.parser import Batch
from receiver.statuses import Verdict

_BUCKETS = 16381  # Sensors whose ids differ by a multiple of this count as one.
_OBJECT_BYTES = 800  # What Python spends on an entry, besides its arrays


class Arrival(NamedTuple):
    """A batch of parsed messages, and when it was read."""

    batch: Batch
    time: float  # By the stream's clock


class _Entry(NamedTuple):
    """An arrival in the backlog, with the memory that it is charged for."""

    arrival: Arrival
    size_bytes: int


class _Lane:
    """One of the backlog's two queues, with a count of each sensor's frames in it."""

    def __init__(self) -> None:
        self.entries: deque[_Entry] = deque()
        self.frames = np.zeros(_BUCKETS, np.int64)  # For each bucket of sensors


class Backlog:
    """Holds arrivals that the pipeline cannot take yet, and keeps noisy sensors behind."""

    def __init__(self, most_bytes: int, most_ahead: int) -> None:
        """`most_ahead` frames of one sensor may wait in the fast lane."""
        self.frames = 0
        self.size_bytes = 0
        self._most_bytes = most_bytes
        self._most_ahead = most_ahead
        self._fast = _Lane()
        self._slow = _Lane()

    @property
    def fullness(self) -> float:
        return self.size_bytes / self._most_bytes

    @property
    def oldest_time(self) -> float:
        lanes = (self._fast, self._slow)
        return min(lane.entries[0].arrival.time for lane in lanes if lane.entries)

    def add(self, arrival: Arrival) -> None:
        """It keeps a copy."""
        data, envelopes, headers = arrival.batch
        last = envelopes[-1]
        kept_bytes = last["size_bytes"] if last["verdict"] != Verdict.OVER_LIMIT else 0
        data = data[: last["start"] + kept_bytes].copy()
        buckets = _buckets(arrival.batch)
        is_slow = (self._slow.frames[buckets] > 0) | (
            self._fast.frames[buckets] >= self._most_ahead
        )
        data_bytes = data.nbytes  # Shared by both parts, so charged to the one that leaves last
        for lane, chosen in ((self._slow, is_slow), (self._fast, ~is_slow)):
            if chosen.any():
                part = Batch(data, _selected(envelopes, chosen), _selected(headers, chosen))
                size = data_bytes + part.envelopes.nbytes + part.headers.nbytes + _OBJECT_BYTES
                data_bytes = 0
                lane.entries.append(_Entry(Arrival(part, arrival.time), size))
                np.add.at(lane.frames, buckets[chosen], 1)
                self.size_bytes += size
        self.frames += len(envelopes)

    def take(self) -> Arrival:
        lane = self._fast if self._fast.entries else self._slow
        arrival, size = lane.entries.popleft()
        np.subtract.at(lane.frames, _buckets(arrival.batch), 1)
        self.size_bytes -= size
        self.frames -= len(arrival.batch.envelopes)
        return arrival


def _buckets(batch: Batch) -> Int64Vector:
    """A message with no valid header gets any."""
    return np.asarray(batch.headers["sensor"] % _BUCKETS, np.int64)


def _selected(records: NDArray[np.void], chosen: BoolVector) -> NDArray[np.void]:
    """NumPy copies records field by field, and plain bytes many times faster."""
    plain = records.view(f"V{records.itemsize}")
    return plain[chosen].view(records.dtype)
