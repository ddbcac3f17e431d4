"""The simulator's PUSH socket."""

import sys
from collections.abc import Iterable
from typing import Self

import zmq

from receiver.clients.connection import Target
from receiver.clients.sender import Sender
from receiver.errors import InputError

_QUEUED_FRAMES = 4096


class FrameSender:
    """Sends the simulator's frames to a receiver, as a context manager.

    A block that ends normally ends only when every frame has reached the receiver's host, or has
    been lost with a connection that broke, which draws a warning.
    """

    def __init__(self, target: Target, connect_s: float, outage_s: float) -> None:
        self._target = target
        self._outage_s = outage_s
        self._sender = Sender(target, _QUEUED_FRAMES, outage_s)
        self._socket = self._sender.socket
        self._socket.sndtimeo = round(outage_s * 1000)
        self._reported = 0
        try:
            if not self._socket.poll(round(connect_s * 1000), zmq.POLLOUT):
                raise target.unreachable(connect_s)
        except BaseException:
            self._sender.abandon()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._report_breaks()
        if failure:
            self._sender.abandon()
        elif not self._sender.close(self._outage_s):
            raise self._stalled()

    @property
    def broken_connections(self) -> int:
        return self._sender.broken_connections

    def send(self, frames: Iterable[bytes]) -> None:
        socket = self._socket
        send = zmq.backend.Socket.send  # Spares each frame pyzmq's wrapper in Python.
        try:
            for frame in frames:
                send(socket, frame)
        except zmq.Again:
            raise self._stalled() from None
        self._report_breaks()

    def _report_breaks(self) -> None:
        self._sender.read_events()
        if self.broken_connections > self._reported:
            self._reported = self.broken_connections
            print(
                f"warning: the connection to {self._target.endpoint} broke, "
                "and frames on their way may be lost",
                file=sys.stderr,
            )

    def _stalled(self) -> InputError:
        return InputError(
            f"the receiver at {self._target.endpoint} took no frame for {self._outage_s:g} s, "
            "so some were not delivered"
        )
