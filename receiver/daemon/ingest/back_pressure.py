"""Holds sensors back, by stopping the libzmq thread that reads their connections.

libzmq's own way is a limit on each connection's queue. But with a queue at its limit, libzmq 4.3.5
drops the last frames of an `ipc://` peer that closes, and aborts the process if a peer that sends
heartbeats goes away (tests/daemon/test_libzmq.py). So the ingest socket has no limit, and an I/O
thread to itself. While that thread waits, frames stay in the kernel, which then holds the senders.

The thread is made to wait by having it write a message whose release callback blocks.
"""

import contextlib
import os
import secrets
import socket
import threading
from collections.abc import Iterator

import zmq

from receiver.daemon.ingest.libzmq import SendWithCallback

_PEER = b"self"
_GUARD_S = 0.02


class BackPressure:
    """Stops and resumes libzmq's reading of the sensors' connections.

    Any thread may apply it. If the ingest socket has not been read for a moment, it applies itself.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], affinity: int) -> None:
        self.is_applied = False
        self._is_reading = True
        self._reads = 0
        self._lock = threading.RLock()
        self._released = threading.Semaphore(0)
        self._send = SendWithCallback(self._released.acquire)
        self._socket = context.socket(zmq.STREAM)
        self._socket.affinity = affinity
        self._socket.sndhwm = 0
        self._far_end = _connect_to_self(self._socket)
        self._closing = threading.Event()
        self._guard = threading.Thread(
            target=self._apply_when_unread, name="back-pressure", daemon=True
        )
        self._guard.start()

    def apply(self) -> None:
        with self._lock:
            if not self.is_applied:
                self.is_applied = True
                with contextlib.suppress(BlockingIOError):
                    self._far_end.recv(4096)  # The earlier messages, which are of no use
                self._socket.send(_PEER, zmq.SNDMORE)
                self._send(self._socket)

    def release(self) -> None:
        if self.is_applied:
            with self._lock:
                self.is_applied = False
                self._released.release()

    def begin_reading(self) -> None:
        """The caller is reading the socket, or waiting on it, until it calls `end_reading`."""
        self._is_reading = True
        self._reads += 1

    def end_reading(self) -> None:
        self._is_reading = False

    @contextlib.contextmanager
    def lifted(self) -> Iterator[None]:
        """For work that needs the I/O thread, such as closing the socket."""
        with self._lock:  # Or the guard might be just about to apply it.
            self.begin_reading()
            self.release()
        yield
        self.end_reading()

    def close(self) -> None:
        self._closing.set()
        self._guard.join()
        self.release()
        self._socket.close()
        self._far_end.close()

    def _apply_when_unread(self) -> None:
        reads = -1
        while not self._closing.wait(_GUARD_S):
            with self._lock:
                if reads == self._reads and not self._is_reading:
                    self.apply()
            reads = self._reads


def _connect_to_self(stream: zmq.Socket[bytes]) -> socket.socket:
    """Returns the connection's other end. Nothing listens afterwards."""
    name = f"onebit-back-pressure-{os.getpid()}-{secrets.token_hex(8)}"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{name}")
        listener.listen(1)
        stream.connect_routing_id = _PEER
        stream.connect(f"ipc://@{name}")
        far_end, _ = listener.accept()
    far_end.setblocking(False)
    return far_end
