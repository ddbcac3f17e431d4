"""The few calls of libzmq's C interface that pyzmq cannot serve. Raw pointers stay in here.

Through pyzmq, receiving a frame and asking whether more parts follow would cost ten times as much.
The library is the very one that pyzmq has loaded.
"""

import ctypes
import errno
import sys
from collections.abc import Callable
from typing import Annotated, Any

import llvmlite.binding
import numpy as np
import zmq
from numba import types
from numpy.typing import NDArray

from receiver.array_types import Rank, Record, UInt8Vector, UInt64Vector
from receiver.jit.kernels import helper

KEY_CHARACTERS = 40

_DONT_WAIT = int(zmq.DONTWAIT)
_USER_ID = np.frombuffer(b"User-Id\0", np.uint8).copy()
_MESSAGE_WORDS = 8  # The size of a zmq_msg_t
_library = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)


def _c_function(name: str, signature: Any) -> Any:
    # Linked by name, not by address, so that the kernel can be cached.
    llvmlite.binding.add_symbol(name, ctypes.cast(getattr(_library, name), ctypes.c_void_p).value)
    return types.ExternalFunction(name, signature)


_int = types.intc
_pointer = types.uintp
_zmq_poll = _c_function("zmq_poll", _int(_pointer, _int, types.long_))
_zmq_errno = _c_function("zmq_errno", _int())
_zmq_msg_init = _c_function("zmq_msg_init", _int(_pointer))
_zmq_msg_close = _c_function("zmq_msg_close", _int(_pointer))
_zmq_msg_recv = _c_function("zmq_msg_recv", _int(_pointer, _pointer, _int))
_zmq_msg_more = _c_function("zmq_msg_more", _int(_pointer))
_zmq_msg_data = _c_function("zmq_msg_data", _pointer(_pointer))
_zmq_msg_gets = _c_function("zmq_msg_gets", _pointer(_pointer, _pointer))
_memcpy = _c_function("memcpy", _pointer(_pointer, _pointer, types.uintp))
_strlen = _c_function("strlen", types.uintp(_pointer))


class SendWithCallback:
    """Sends a byte that libzmq does not copy, and so must report on when it is done with it.

    libzmq does that from the I/O thread that wrote it. pyzmq would move the call to another.
    """

    def __init__(self, callback: Callable[[], object]) -> None:
        release = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
        self._release = release(lambda data, hint: callback())
        self._byte = ctypes.create_string_buffer(1)

    def __call__(self, socket: zmq.Socket[bytes]) -> None:
        message = (ctypes.c_uint64 * _MESSAGE_WORDS)()
        _library.zmq_msg_init_data(message, self._byte, ctypes.c_size_t(1), self._release, None)
        while _library.zmq_msg_send(message, ctypes.c_void_p(socket.underlying), 0) < 0:
            if (code := _library.zmq_errno()) != errno.EINTR:
                raise zmq.ZMQError(code)


class PollItem(Record):
    """One socket or descriptor to wait for, laid out as libzmq's `zmq_pollitem_t`."""

    socket: np.uint64  # Or 0, to poll `fd`
    fd: np.int32
    events: np.int16
    revents: np.int16


PollItems = Annotated[NDArray[np.void], Rank(1), PollItem.dtype()]
Message = UInt64Vector  # The memory of a zmq_msg_t


@helper
def poll(items: PollItems, timeout_ms: int) -> bool:
    """Whether any item is ready; only then is their `revents` valid."""
    return bool(_zmq_poll(items.ctypes.data, len(items), timeout_ms) > 0)


@helper
def new_message() -> Message:
    message = np.zeros(_MESSAGE_WORDS, np.uint64)
    _zmq_msg_init(message.ctypes.data)
    return message


@helper
def close_message(message: Message) -> None:
    _zmq_msg_close(message.ctypes.data)


@helper
def receive(socket: np.uint64, message: Message) -> int:
    """The size of the next part, or -1 if none is waiting."""
    return int(_zmq_msg_recv(message.ctypes.data, socket, _DONT_WAIT))


@helper
def has_more_parts(message: Message) -> bool:
    return bool(_zmq_msg_more(message.ctypes.data))


@helper
def drop_other_parts(socket: np.uint64, message: Message) -> None:
    """The parts of a message arrive together, so none has to be waited for."""
    while has_more_parts(message):
        if receive(socket, message) < 0 and _zmq_errno() != errno.EINTR:
            return


@helper
def copy_data(message: Message, target: UInt8Vector) -> None:
    """`target` must have the message's size."""
    _memcpy(target.ctypes.data, _zmq_msg_data(message.ctypes.data), target.size)


@helper
def copy_key(message: Message, key: UInt8Vector) -> None:
    """The sender's CURVE key; if it has none, a text that is no key."""
    text = _zmq_msg_gets(message.ctypes.data, _USER_ID.ctypes.data)
    key[0] = 0
    if text and _strlen(text) == KEY_CHARACTERS:
        _memcpy(key.ctypes.data, text, KEY_CHARACTERS)
