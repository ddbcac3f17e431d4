"""Fills a batch from the ingest socket, calling libzmq's C interface straight from a kernel.

Through pyzmq, receiving a frame and asking whether more parts follow would cost more than the
Hamming counters do. The library is the very one that pyzmq has loaded.
"""

import ctypes
import errno
import sys
from typing import Any

import llvmlite.binding
import numpy as np
import zmq
from numba import types

from receiver.jit import helper, kernel
from receiver.protocol.parser import SIZE, START, VERDICT, Batch, Bytes, Table
from receiver.protocol.verdicts import MALFORMED, OVER_LIMIT, USED

BATCH_MESSAGES = 2048
_BUSY_MESSAGES, _RETRIES = 128, 100
KEY_CHARACTERS = 40

_libzmq = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)


def _c_function(name: str, signature: Any) -> Any:
    # Linked by name, not by address, so that the kernel can be cached.
    llvmlite.binding.add_symbol(name, ctypes.cast(getattr(_libzmq, name), ctypes.c_void_p).value)
    return types.ExternalFunction(name, signature)


_int, _pointer = types.intc, types.uintp
_poll = _c_function("zmq_poll", _int(_pointer, _int, types.long_))
_errno = _c_function("zmq_errno", _int())
_init = _c_function("zmq_msg_init", _int(_pointer))
_close = _c_function("zmq_msg_close", _int(_pointer))
_recv = _c_function("zmq_msg_recv", _int(_pointer, _pointer, _int))
_more = _c_function("zmq_msg_more", _int(_pointer))
_data = _c_function("zmq_msg_data", _pointer(_pointer))
_property = _c_function("zmq_msg_gets", _pointer(_pointer, _pointer))
_copy = _c_function("memcpy", _pointer(_pointer, _pointer, types.uintp))
_length = _c_function("strlen", types.uintp(_pointer))

_POLL_ITEM = np.dtype([("socket", "u8"), ("fd", "i4"), ("events", "i2"), ("revents", "i2")])
_DONT_WAIT, _USER_ID = int(zmq.DONTWAIT), np.frombuffer(b"User-Id\0", np.uint8).copy()


class Inlet:
    def __init__(
        self, socket: zmq.Socket[bytes], wake_fd: int, frame_bytes: int, with_keys: bool
    ) -> None:
        self.batch = Batch(BATCH_MESSAGES, 256 * BATCH_MESSAGES + frame_bytes)
        self._frame_bytes = frame_bytes
        self._keys = np.zeros((BATCH_MESSAGES if with_keys else 0, KEY_CHARACTERS), np.uint8)
        self._items = np.array([(0, wake_fd, zmq.POLLIN, 0), (0, 0, zmq.POLLIN, 0)], _POLL_ITEM)
        self._items_address = self._items.ctypes.data
        self.use(socket)

    def use(self, socket: zmq.Socket[bytes]) -> None:
        self._items["socket"][1] = self._socket = socket.underlying

    def receive(self, timeout_s: float) -> bool:
        """Wait for messages or the wake-up descriptor, and batch all that are waiting.

        Returns whether the descriptor is readable.
        """
        batch = self.batch
        batch.count, woken = _receive(
            self._socket, self._items_address, int(timeout_s * 1000) + 1, self._frame_bytes,
            batch.data, batch.table, self._keys,
        )  # fmt: skip
        return woken

    def keys(self) -> list[bytes]:
        """The CURVE key that each message of the batch came with."""
        return list(self._keys[: self.batch.count].view(f"S{KEY_CHARACTERS}").ravel().tolist())


@helper
def _note_key(message: int, key: Bytes) -> None:
    text = _property(message, _USER_ID.ctypes.data)
    key[0] = 0
    if text and _length(text) == KEY_CHARACTERS:
        _copy(key.ctypes.data, text, KEY_CHARACTERS)


@kernel("Tuple((i8, b1))(uintp, uintp, i8, i8, u1[::1], i8[:, ::1], u1[:, ::1])")
def _receive(
    socket: int,
    items: int,
    timeout_ms: int,
    frame_bytes: int,
    data: Bytes,
    table: Table,
    keys: Bytes,
) -> tuple[int, bool]:
    scratch = np.zeros(8 + 4, np.uint64)  # A zmq_msg_t, then the two poll items
    message = scratch.ctypes.data
    ready = _poll(items, 2, timeout_ms)
    _copy(scratch[8:].ctypes.data, items, 32)
    woken = ready > 0 and scratch[9] >> np.uint64(48) != 0

    _init(message)
    count = filled = retries = 0
    while count < len(table) and filled + frame_bytes <= data.size:
        size = _recv(message, socket, _DONT_WAIT)
        if size < 0:
            # Under load a connection's queue refills within microseconds, and a larger batch
            # holds more frames of each window, which then share one pass.
            retries += 1
            if count < _BUSY_MESSAGES or retries > _RETRIES:
                break
            continue
        retries = 0
        table[count, START], table[count, SIZE], table[count, VERDICT] = filled, size, USED
        if _more(message):
            table[count, VERDICT] = MALFORMED
            while _more(message):  # The parts of a message arrive together, so none is waited for.
                if _recv(message, socket, _DONT_WAIT) < 0 and _errno() != errno.EINTR:
                    break
        elif size > frame_bytes:
            table[count, VERDICT] = OVER_LIMIT
        else:
            _copy(data.ctypes.data + np.uint64(filled), _data(message), size)
            filled += size
            if len(keys):
                _note_key(message, keys[count])
        count += 1
    _close(scratch.ctypes.data)
    return count, woken
