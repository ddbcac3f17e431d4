"""The simulator's PUSH socket."""

import sys
from collections.abc import Iterable
from typing import Self

import zmq

from receiver.clients.connection import Target
from receiver.clients.send_queue import SendQueue, bytes_to_keep
from receiver.clients.sender import Sender
from receiver.config.schema import Config
from receiver.errors import InputError

_QUEUED_FRAMES = 4096


class FrameSender:
    """Sends the simulator's frames to a receiver, as a context manager.

    A block that ends normally ends only when the receiver has read every frame.
    """

    def __init__(self, config: Config, target: Target, connect_s: float, outage_s: float) -> None:
        self._target = target
        self._outage_s = outage_s
        self._queue = SendQueue(bytes_to_keep(config))
        self._sender = Sender(target, self._queue, _QUEUED_FRAMES, outage_s)
        self._reported = 0
        try:
            if not self._sender.socket.poll(round(connect_s * 1000), zmq.POLLOUT):
                raise target.unreachable(connect_s)
        except BaseException:
            self._sender.abandon()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self._sender.abandon()
            return
        has_read_all = self._sender.close(self._outage_s)
        self._report_breaks()
        if not has_read_all:
            raise self._stalled()

    @property
    def broken_connections(self) -> int:
        return self._sender.broken_connections

    @property
    def resent_frames(self) -> int:
        return self._queue.resent_frames

    def send(self, frames: Iterable[bytes]) -> None:
        self._queue.add(frames)
        has_sent_all = self._sender.flush(self._outage_s)
        self._report_breaks()
        if not has_sent_all:
            raise self._stalled()

    def _report_breaks(self) -> None:
        if self.broken_connections > self._reported:
            self._reported = self.broken_connections
            print(
                f"warning: the connection to {self._target.endpoint} broke, "
                "so the latest frames are sent again",
                file=sys.stderr,
            )

    def _stalled(self) -> InputError:
        self._queue.rewind()
        doubtful = self._queue.unsent_frames + self._queue.frames_to_resend
        return InputError(
            f"the receiver at {self._target.endpoint} took no frame for {self._outage_s:g} s, "
            f"so up to {doubtful} were not delivered"
        )
