"""What waits for the broker, and in which order it goes."""

import logging
from collections import deque
from collections.abc import Collection

from receiver.clients.mqtt.session import Outgoing

log = logging.getLogger(__name__)

RESULT_PREFIX = "signal/"
PAGE_PREFIX = "sensors/"

_PAGES_IN_FLIGHT = 2  # So that a result never finds more than this ahead of it


class Outbox:
    """The messages that wait for the broker.

    Past the limit, the oldest results are dropped. Of each health topic, only the latest is kept.
    """

    def __init__(self, limit_bytes: int) -> None:
        self.results: deque[Outgoing] = deque()
        self.dropped_results = 0
        self._limit_bytes = limit_bytes
        self._bytes = 0
        self._health: dict[str, Outgoing] = {}  # By topic, the longest waiting first

    def __bool__(self) -> bool:
        return bool(self.results or self._health)

    @property
    def is_half_full(self) -> bool:
        return 2 * self._bytes >= self._limit_bytes

    def add(self, message: Outgoing) -> None:
        if not message.topic.startswith(RESULT_PREFIX):
            self._health[message.topic] = message
            return
        self.results.append(message)
        self._bytes += len(message.payload)
        # One that has a place is never dropped: the bridge stops taking those instead.
        while self._bytes > self._limit_bytes and len(self.results) > 1 and not message.follows:
            self._oldest_result().is_settled = True
            self.dropped_results += 1
            log.warning("the backlog is full, so the oldest results are being dropped")

    def put_back(self, messages: list[Outgoing]) -> None:
        """Those that a connection took with it, oldest first."""
        for message in reversed(messages):
            if message.topic.startswith(RESULT_PREFIX):
                self.results.appendleft(message)
                self._bytes += len(message.payload)

    def take(self, in_flight: Collection[Outgoing]) -> Outgoing | None:
        """The state and the status, which are small; then results; and pages, a few at a time."""
        for topic in ("state", "status"):
            if topic in self._health and all(each.topic != topic for each in in_flight):
                return self._health.pop(topic)
        if self.results:
            return self._oldest_result()
        if sum(each.topic.startswith(PAGE_PREFIX) for each in in_flight) < _PAGES_IN_FLIGHT:
            for topic in self._health:
                if topic.startswith(PAGE_PREFIX):
                    return self._health.pop(topic)
        return None

    def _oldest_result(self) -> Outgoing:
        result = self.results.popleft()
        self._bytes -= len(result.payload)
        return result
