"""How the daemon tells `onebit-rx reload` what came of its signal.

The command listens on a local address named after the daemon's process, and the daemon sends one
datagram there. So the daemon itself listens on nothing more.
"""

import contextlib
import os
import signal
import socket
import time
from pathlib import Path
from typing import NamedTuple

import orjson

from receiver.errors import InputError, as_text

_MOST_BYTES = 1 << 16
_POLL_S = 0.5


class Outcome(NamedTuple):
    """What came of a reload: why it was refused, or what of it must wait for a restart."""

    refusal: str | None
    need_restart: list[str]  # The sections whose changes are not in force


def tell(outcome: Outcome) -> None:
    refusal = outcome.refusal and as_text(outcome.refusal)[: _MOST_BYTES // 8]
    message = orjson.dumps([refusal, outcome.need_restart])
    with _channel() as channel, contextlib.suppress(OSError):  # After a bare SIGHUP, nobody waits.
        channel.sendto(message, socket.MSG_DONTWAIT, _address(os.getpid()))


def ask(pid: int, timeout_s: float) -> Outcome:
    """Make the daemon reload, and wait until it has."""
    with contextlib.suppress(OSError):  # Not every user may look.
        if not Path(f"/proc/{pid}/ns/net").samefile("/proc/self/ns/net"):
            raise InputError(f"process {pid} is in another network namespace; run this in there")
    give_up = time.monotonic() + timeout_s
    with _channel() as channel:
        channel.settimeout(_POLL_S)
        try:
            channel.bind(_address(pid))
            os.kill(pid, signal.SIGHUP)
            while time.monotonic() < give_up:
                with contextlib.suppress(TimeoutError):
                    return Outcome(*orjson.loads(channel.recv(_MOST_BYTES)))
                os.kill(pid, 0)  # It fails if the process has ended.
        except OSError as error:
            raise InputError(f"cannot reload process {pid}: {error.strerror}") from None
    raise InputError(f"process {pid} has not answered within {timeout_s:g} s; see its log")


def _channel() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)


def _address(pid: int) -> str:
    return f"\0onebit-reload-{pid}"
