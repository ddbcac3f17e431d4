"""A connection to a receiver's ingest socket, which knows when frames may have been lost.

ZeroMQ acknowledges nothing. But a frame that has been sent can be lost only if its connection
breaks, or if it is still on this host when the sender exits. Both are watched for here.
"""

import contextlib
import fcntl
import os
import select
import struct
import termios
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.clients.connection import Target

DEAD_LINK_S = 30.0

_POLL_MS = 5


class Sender:
    """A PUSH socket to a receiver, which counts its broken connections."""

    def __init__(
        self, target: Target, queued_frames: int, dead_link_s: float = DEAD_LINK_S
    ) -> None:
        """The connection counts as broken once the receiver has taken nothing for `dead_link_s`."""
        self.target = target
        self.broken_connections = 0
        self._descriptor: int | None = None  # ZeroMQ's, while it is connected
        self._is_established = False
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.socket = self._context.socket(zmq.PUSH)
        self.socket.immediate = True  # Or frames would queue for an absent receiver, out of sight.
        self.socket.sndhwm = queued_frames
        self.socket.tcp_maxrt = min(round(1000 * dead_link_s), 2**31 - 1)
        events = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self.socket.monitor("inproc://events", events)
        self._monitor = self._context.socket(zmq.PAIR)
        self._monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's I/O thread.
        self._monitor.connect("inproc://events")
        try:
            target.connect(self.socket)
        except BaseException:
            self.abandon()
            raise

    def read_events(self) -> None:
        """Brings `broken_connections` up to date."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_CONNECTED:
                self._descriptor = int(event["value"])
            elif event["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._is_established = True
            else:
                self.broken_connections += self._is_established
                self._is_established = False
                self._descriptor = None

    def close(self, patience_s: float) -> bool:
        """Returns whether the receiver's host has had all that this connection was given."""
        give_up = time.monotonic() + patience_s
        self.read_events()
        with contextlib.ExitStack() as stack:
            kept = None
            if self._descriptor is not None:
                with contextlib.suppress(OSError):  # It has broken just now.
                    kept = os.dup(self._descriptor)
                    stack.callback(os.close, kept)
            self.socket.disable_monitor()
            self._monitor.close(0)
            self._context.destroy(round(1000 * patience_s))
            # ZeroMQ does not say whether it gave up, so judge by how long it took.
            return time.monotonic() < give_up and (kept is None or _has_drained(kept, give_up))

    def abandon(self) -> None:
        self.socket.disable_monitor()
        self._context.destroy(0)


def _has_drained(descriptor: int, give_up: float) -> bool:
    """Waits until the kernel holds no more of what was written. No event tells of that."""
    errors = select.poll()
    errors.register(descriptor, select.POLLERR)
    has_broken = False
    while _unsent_bytes(descriptor):
        if has_broken or time.monotonic() > give_up:
            return False
        has_broken = bool(errors.poll(_POLL_MS))
    return True


def _unsent_bytes(descriptor: int) -> int:
    try:
        (count,) = struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    except OSError:  # Not every system can tell.
        return 0
    return int(count)
