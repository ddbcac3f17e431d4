"""Sends frames to the daemon, and holds a bounded backlog while it is away."""

from collections.abc import Iterable

import zmq

from receiver.clients.connection import Target
from receiver.clients.send_queue import SendQueue
from receiver.clients.sender import Sender
from receiver.counters import RelayCounters

DEAD_LINK_S = 30.0

_QUEUED_FRAMES = 64  # In ZeroMQ. It is few, so that a stall soon shows in the backlog.


class Forwarder:
    """Sends the relay's frames to the daemon, from a backlog of bounded size."""

    def __init__(
        self, target: Target, backlog_bytes: int, keep_bytes: int, counters: RelayCounters
    ) -> None:
        self.target = target
        self.queue = SendQueue(keep_bytes)
        self.stalled_since: float | None = None  # While frames wait, and the daemon takes none
        self._counters = counters
        self._backlog_bytes = backlog_bytes
        self._sender = Sender(target, self.queue, _QUEUED_FRAMES, DEAD_LINK_S)

    @property
    def socket(self) -> zmq.Socket[bytes]:
        return self._sender.socket

    def add(self, frames: Iterable[bytes], now: float) -> None:
        had_only_repeats = not self.queue.unsent_frames
        self.queue.add(frames)
        if had_only_repeats and self.queue.unsent_frames and self.stalled_since is not None:
            self.stalled_since = now  # An idle pipe has not been waiting.

    def send(self, now: float) -> None:
        """As many as the daemon takes at once."""
        if self._sender.send(now) or not self.queue:
            self.stalled_since = None
        if self.queue and self.stalled_since is None:
            self.stalled_since = now
        self._count()

    def drop_excess(self) -> None:
        """The oldest go, since the latest windows matter most."""
        self._counters.dropped_frames.count += self.queue.drop_excess(self._backlog_bytes)

    def close(self, patience_s: float) -> bool:
        """Whether the daemon has read all that was not dropped before. The rest is counted."""
        has_read_all = self._sender.close(patience_s)
        self._counters.dropped_frames.count += self.queue.unsent_frames
        self._counters.unconfirmed_frames.count = self.queue.frames_to_resend
        self._count()
        return has_read_all

    def _count(self) -> None:
        self._counters.sent_frames.count = self.queue.sent_frames
        self._counters.resent_frames.count = self.queue.resent_frames
        self._counters.broken_connections.count = self._sender.broken_connections
