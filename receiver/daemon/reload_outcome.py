"""How the daemon tells `onebit-rx reload` what came of its signal.

The command listens on a local address named after the daemon's process, and the daemon sends one
datagram there. So the daemon itself listens on nothing more.
"""

import contextlib
import os
import signal
import socket
from typing import NamedTuple

import orjson

from receiver.errors import InputError, as_text

_MOST_BYTES = 1 << 16


class Outcome(NamedTuple):
    refusal: str | None
    need_restart: list[str]  # The sections whose changes are not in force


def tell(outcome: Outcome) -> None:
    refusal = outcome.refusal and as_text(outcome.refusal)[: _MOST_BYTES // 8]
    message = orjson.dumps([refusal, outcome.need_restart])
    with _channel() as channel, contextlib.suppress(OSError):  # After a bare SIGHUP, nobody waits.
        channel.sendto(message, socket.MSG_DONTWAIT, _address(os.getpid()))


def ask(pid: int, timeout_s: float) -> Outcome:
    """Make the daemon reload, and wait until it has."""
    with _channel() as channel:
        try:
            channel.bind(_address(pid))
            os.kill(pid, signal.SIGHUP)
        except OSError as error:
            raise InputError(f"cannot ask process {pid} to reload: {error.strerror}") from None
        channel.settimeout(timeout_s)
        try:
            return Outcome(*orjson.loads(channel.recv(_MOST_BYTES)))
        except TimeoutError:
            raise InputError(
                f"process {pid} has not finished reloading after {timeout_s:g} s; see its log"
            ) from None


def _channel() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)


def _address(pid: int) -> str:
    return f"\0onebit-reload-{pid}"
