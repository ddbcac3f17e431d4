"""The simulator's PUSH socket."""

import time
from collections.abc import Iterable
from typing import Self

import zmq

from receiver.clients.connection import Target
from receiver.errors import InputError


class Link:
    """A block that ends normally ends only when every frame has left."""

    def __init__(self, target: Target, connect_s: float, outage_s: float) -> None:
        self._target = target
        self._outage_s = outage_s
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.PUSH)
        # Otherwise frames would queue for a receiver that is not there.
        self._socket.immediate = True
        self._socket.sndtimeo = round(outage_s * 1000)
        self._socket.sndhwm = 4096
        try:
            target.connect(self._socket)
            if not self._socket.poll(round(connect_s * 1000), zmq.POLLOUT):
                raise target.unreachable(connect_s)
        except BaseException:
            self._context.destroy(0)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        began = time.monotonic()
        linger_ms = 0 if failure else round(self._outage_s * 1000)
        self._context.destroy(linger_ms)
        # ZeroMQ does not say whether it gave up, so judge by how long it took.
        if not failure and time.monotonic() - began >= self._outage_s:
            raise self._stalled()

    def send(self, frames: Iterable[bytes]) -> None:
        socket = self._socket
        send = zmq.backend.Socket.send  # Spares each frame pyzmq's wrapper in Python.
        try:
            for frame in frames:
                send(socket, frame)
        except zmq.Again:
            raise self._stalled() from None

    def _stalled(self) -> InputError:
        return InputError(
            f"the receiver at {self._target.endpoint} took no frame for {self._outage_s:g} s, "
            "so some were not delivered"
        )
