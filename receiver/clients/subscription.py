"""A subscription to a receiver, which reconnects by itself."""

import time
from collections.abc import Iterable
from typing import Self

import zmq

from receiver.clients.connection import Target
from receiver.protocol.messages import STATUS_TOPIC, Message, parse_message

STALE_S = 3.5  # A receiver sends its status every second.


class Subscription:
    """Always includes `status/`, and subscribes to it last: once one comes, all topics are live."""

    def __init__(
        self, target: Target, topics: Iterable[bytes], queue_messages: int = 10_000
    ) -> None:
        self.target = target
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.socket = self._context.socket(zmq.SUB)
        self.socket.rcvhwm = queue_messages
        try:
            target.connect(self.socket)
        except BaseException:
            self._context.destroy(0)
            raise
        for topic in (*topics, STATUS_TOPIC):
            self.socket.subscribe(topic)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(0)

    def next(self, timeout_s: float) -> Message | None:
        give_up = time.monotonic() + timeout_s
        while True:
            left_ms = round((give_up - time.monotonic()) * 1000)
            if not self.socket.poll(max(left_ms, 0)):
                return None
            if message := parse_message(self.socket.recv_multipart()):
                return message

    def first(self, timeout_s: float) -> Message:
        """The first message of any topic; an error if the receiver does not answer."""
        if message := self.next(timeout_s):
            return message
        raise self.target.unreachable(timeout_s)
