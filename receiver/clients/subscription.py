"""A subscription to a receiver, which reconnects by itself, and counts the results it missed."""

import time
from collections.abc import Iterable
from math import inf
from typing import Any, Self

import zmq

from receiver.clients.connection import Target
from receiver.protocol.messages import (
    SIGNAL_TOPIC,
    STATUS_TOPIC,
    Message,
    Result,
    ResultMessage,
    parse_message,
)

STALE_S = 3.5  # A receiver sends its status every second.

_DEAD_S = 8.0
_MOST_SENSORS = 100_000


class Subscription:
    """A SUB socket to a receiver, which gives parsed messages.

    It always includes `status/`, and subscribes to that last: once one comes, all topics are live.
    """

    def __init__(
        self, target: Target, topics: Iterable[bytes], queue_messages: int = 10_000
    ) -> None:
        self.target = target
        self._topics = (*topics, STATUS_TOPIC)
        self._queue_messages = queue_messages
        self._dead_at = 0.0
        self._missed_results = _MissedResults(takes_all=SIGNAL_TOPIC in self._topics)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._connect()
        except BaseException:
            self._context.destroy(0)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(0)

    @property
    def missed_results(self) -> int:
        """Those that the receiver published while this fell behind, or was cut off."""
        return self._missed_results.missed

    def next(self, timeout_s: float) -> Message | None:
        give_up = time.monotonic() + timeout_s
        while True:
            wait_s = max(min(give_up, self._dead_at) - time.monotonic(), 0)
            if self.socket.poll(round(wait_s * 1000)):
                self._dead_at = time.monotonic() + _DEAD_S
                if message := parse_message(self.socket.recv_multipart()):
                    self._missed_results.note(message)
                    return message
            elif time.monotonic() >= self._dead_at:
                self.socket.close()  # A host that lost its power never ends the connection.
                self._connect()
            elif time.monotonic() >= give_up - 0.001:
                return None

    def first(self, timeout_s: float) -> Message:
        """The first message of any topic; an error if the receiver does not answer."""
        if message := self.next(timeout_s):
            return message
        raise self.target.unreachable(timeout_s)

    def _connect(self) -> None:
        self.socket = self._context.socket(zmq.SUB)
        self.socket.rcvhwm = self._queue_messages
        self.socket.sndhwm = 0  # Or subscriptions past the thousandth would be dropped.
        self.target.connect(self.socket)
        for topic in self._topics:
            self.socket.subscribe(topic)
        self._dead_at = time.monotonic() + _DEAD_S


class _MissedResults:
    """Counts the results that a subscription has missed.

    A jump in a sensor's `sequence` shows them at once. The status shows even the last ones, to a
    subscriber that takes all sensors, since it follows the results that it counts. When the
    receiver has restarted, both count from 0 again, and the archive's places show what the run
    before it published last.
    """

    def __init__(self, takes_all: bool) -> None:
        self.missed = 0
        self._takes_all = takes_all
        self._next: dict[int, int] = {}  # Each sensor's next sequence number
        self._run: int | None = None
        self._has_whole_run = False  # All of its results were due, since it began after another.
        self._uptime_s: float | None = None
        self._accounted = 0  # Of the receiver's `output_windows`: received, or counted as missed
        self._counted_ahead = 0  # Counted from the status, and yet to show as jumps
        self._place: int | None = None  # Of the latest result that is accounted for
        self._place_before_run: int | None = None

    def note(self, message: Message) -> None:
        if isinstance(message, ResultMessage) and message.topic.startswith(SIGNAL_TOPIC):
            self._note_run(message.result.run)
            self._note_result(message.result)
        elif message.topic == STATUS_TOPIC:
            self._note_run(message.fields.get("run"))
            self._note_status(message.fields)

    def _note_run(self, run: int | None) -> None:
        if self._run is not None and run != self._run:
            self._has_whole_run = True
            self._next = {}
            self._uptime_s = -inf
            self._accounted = self._counted_ahead = 0
            self._place_before_run = self._place
        self._run = run

    def _note_result(self, result: Result) -> None:
        expected = self._next.get(result.sensor, 0 if self._has_whole_run else result.sequence)
        jump = max(result.sequence - expected, 0)
        if len(self._next) >= _MOST_SENSORS:
            self._next.clear()
            self._has_whole_run = False
        self._next[result.sensor] = result.sequence + 1
        known = min(jump, self._counted_ahead)
        self._counted_ahead -= known
        self.missed += jump - known
        self._accounted += 1 + jump - known
        self._place = result.place

    def _note_status(self, status: dict[str, Any]) -> None:
        published = status["counters"]["output_windows"]
        is_same_run = self._uptime_s is not None and status["uptime_s"] > self._uptime_s
        if is_same_run and self._takes_all and published > self._accounted:
            self.missed += published - self._accounted
            self._counted_ahead += published - self._accounted
        self._accounted = published
        self._uptime_s = status["uptime_s"]

        first_place = status.get("first_place")
        if self._takes_all and first_place and self._place_before_run is not None:
            self.missed += max(first_place - 1 - self._place_before_run, 0)
        self._place_before_run = None
        self._place = status.get("place")
