"""Sends frames to the daemon, and holds a bounded backlog while it is away."""

import contextlib
from collections import deque
from collections.abc import Iterable

import zmq

from receiver.clients.connection import Target
from receiver.clients.sender import Sender
from receiver.counters import RelayCounters

# Frames that ZeroMQ has taken are lost if the connection breaks, so it may take only a few.
_QUEUED_FRAMES = 64
_OBJECT_BYTES = 48  # What Python spends on a frame besides its content


class Forwarder:
    """Sends the relay's frames to the daemon, from a backlog of bounded size."""

    def __init__(self, target: Target, most_bytes: int, counters: RelayCounters) -> None:
        self.target = target
        self.backlog: deque[bytes] = deque()
        self.stalled_since: float | None = None  # While frames wait, and the daemon takes none
        self._counters = counters
        self._backlog_bytes = 0
        self._most_bytes = most_bytes
        self._sender = Sender(target, _QUEUED_FRAMES)
        self.socket = self._sender.socket

    def add(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            self.backlog.append(frame)
            self._backlog_bytes += len(frame) + _OBJECT_BYTES

    def send(self, now: float) -> None:
        """As many as the daemon takes at once."""
        self._sender.read_events()
        self._counters.broken_connections.count = self._sender.broken_connections
        with contextlib.suppress(zmq.Again):
            while self.backlog:
                self.socket.send(self.backlog[0], zmq.NOBLOCK)
                self._remove_oldest()
                self._counters.sent_frames.count += 1
                self.stalled_since = None
        if self.backlog and self.stalled_since is None:
            self.stalled_since = now

    def drop_excess(self) -> None:
        """The oldest go, since the latest windows matter most."""
        while self._backlog_bytes > self._most_bytes:
            self._remove_oldest()
            self._counters.dropped_frames.count += 1

    def close(self, patience_s: float) -> bool:
        """Whether every frame that was added has left."""
        self._counters.dropped_frames.count += len(self.backlog)
        self.backlog.clear()
        has_drained = self._sender.close(patience_s)
        self._counters.broken_connections.count = self._sender.broken_connections
        return has_drained and not self._counters.dropped_frames.count

    def _remove_oldest(self) -> None:
        self._backlog_bytes -= len(self.backlog.popleft()) + _OBJECT_BYTES
