"""A connection to a receiver's ingest socket, which sends its latest frames again if it breaks.

A frame that has been sent can be lost only if its connection breaks, or if the receiver has not
read it when the sender exits. Both are watched for here.
"""

import contextlib
import os
import select
import socket
import time
from enum import Enum, auto

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.clients.connection import Target
from receiver.clients.send_queue import SendQueue

_POLL_MS = 100
_DONT_WAIT = int(zmq.DONTWAIT)


class _Ending(Enum):
    """What came of closing a connection."""

    ALL_READ = auto()
    BROKEN = auto()
    TIMED_OUT = auto()


class Sender:
    """A PUSH socket to a receiver, with the queue that feeds it."""

    def __init__(
        self, target: Target, queue: SendQueue, queued_frames: int, dead_link_s: float
    ) -> None:
        """The connection counts as broken once the receiver has taken nothing for `dead_link_s`.
        ZeroMQ may hold `queued_frames`."""
        self.target = target
        self.queue = queue
        self.broken_connections = 0
        self._queued_frames = queued_frames
        self._dead_link_s = dead_link_s
        self._open()

    def send(self, now: float) -> int:
        """As many of the queue's frames as ZeroMQ takes at once. Returns how many."""
        self._read_events()
        return self.queue.send(self._write, now)

    def flush(self, patience_s: float) -> bool:
        """Until no frame waits; or False, once the receiver has taken none for `patience_s`."""
        give_up = time.monotonic() + patience_s
        while True:
            if self.send(time.monotonic()):
                give_up = time.monotonic() + patience_s
            if not self.queue or time.monotonic() > give_up:
                return not self.queue
            self.socket.poll(_POLL_MS, zmq.POLLOUT)

    def close(self, patience_s: float) -> bool:
        """Returns whether the receiver has read all. If not, the queue has those in doubt."""
        while self.flush(patience_s):
            ending = self._hang_up(patience_s)
            if ending is _Ending.ALL_READ:
                return True
            self.queue.rewind()
            if ending is _Ending.TIMED_OUT:
                return False
            self.broken_connections += 1
            self._open()
        self.queue.rewind()
        self.abandon()
        return False

    def abandon(self) -> None:
        if not self._context.closed:
            self.socket.disable_monitor()
            self._context.destroy(0)

    def _open(self) -> None:
        self._descriptor: int | None = None  # ZeroMQ's, while it is connected
        self._is_established = False
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.socket = self._context.socket(zmq.PUSH)
        self.socket.immediate = True  # Or frames would queue for an absent receiver, out of sight.
        self.socket.sndhwm = self._queued_frames
        self.socket.tcp_maxrt = min(round(1000 * self._dead_link_s), 2**31 - 1)
        events = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self.socket.monitor("inproc://events", events)
        self._monitor = self._context.socket(zmq.PAIR)
        self._monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's I/O thread.
        self._monitor.connect("inproc://events")
        try:
            self.target.connect(self.socket)
        except BaseException:
            self.abandon()
            raise

    def _read_events(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_CONNECTED:
                self._descriptor = int(event["value"])
            elif event["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._is_established = True
            else:
                if self._is_established:
                    self.broken_connections += 1
                    self.queue.rewind()
                self._is_established = False
                self._descriptor = None

    def _write(self, frames: list[bytes]) -> int:
        push = self.socket
        send = zmq.backend.Socket.send  # Spares each frame pyzmq's wrapper in Python.
        for taken, frame in enumerate(frames):
            try:
                send(push, frame, _DONT_WAIT)
            except zmq.Again:
                return taken
        return len(frames)

    def _hang_up(self, patience_s: float) -> _Ending:
        """ZeroMQ tells nothing of what its peer has read, so this keeps hold of its connection."""
        give_up = time.monotonic() + patience_s
        connection = None
        if self._descriptor is not None:
            with contextlib.suppress(OSError):  # It has broken just now.
                connection = socket.socket(fileno=os.dup(self._descriptor))
        self._read_events()  # The descriptor is that connection's only if it has not ended.
        is_settled = not (self.queue or self.queue.has_kept_frames)
        self.socket.disable_monitor()
        self._monitor.close(0)
        self._context.destroy(round(1000 * patience_s))
        with connection or contextlib.nullcontext():
            if is_settled:
                return _Ending.ALL_READ
            if time.monotonic() > give_up:
                return _Ending.TIMED_OUT
            if self.queue or connection is None:
                return _Ending.BROKEN
            return _wait_for_the_peer(connection, give_up)


def _wait_for_the_peer(connection: socket.socket, give_up: float) -> _Ending:
    """The receiver closes its end once it has read all. A killed one resets it, or has closed."""
    events = select.poll()
    events.register(connection, select.POLLIN)
    try:
        if events.poll(0):
            return _Ending.BROKEN
        connection.shutdown(socket.SHUT_WR)
        if not events.poll(max(1000 * (give_up - time.monotonic()), 0)):
            return _Ending.TIMED_OUT
        connection.recv(1)
    except OSError:
        return _Ending.BROKEN
    return _Ending.ALL_READ
