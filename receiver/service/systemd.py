"""Tells systemd how the start is going, and feeds its watchdog. Elsewhere it does nothing."""

import contextlib
import os
import socket
from collections.abc import Mapping
from math import inf

_PATIENCE_S = 600


class Notifier:
    """Sends this process's state to systemd, if that has started it."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = environment.get("WATCHDOG_USEC", "")
        ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = ours and microseconds.isdecimal() and int(microseconds) > 0
        # Twice as often as systemd asks, so that one slow turn of the loop is not fatal.
        self.ping_interval_s = int(microseconds) / 4e6 if watched else inf
        self._pinged_at = -inf

    def send(self, state: str) -> None:
        if self._address:
            with (
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel,
                contextlib.suppress(OSError),
            ):
                channel.sendto(state.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def ready(self, status: str) -> None:
        self.send(f"STATUS={status}")
        self.send("READY=1")

    def still_starting(self, status: str) -> None:
        """Shows in `systemctl status`. A start that makes progress is not timed out."""
        self.send(f"STATUS={status}")
        self.extend_timeout()

    def extend_timeout(self) -> None:
        """Of a start or a stop."""
        self.send(f"EXTEND_TIMEOUT_USEC={_PATIENCE_S * 1_000_000}")

    def ping_if_due(self, now: float) -> None:
        if self.ping_interval_s < inf and now - self._pinged_at >= self.ping_interval_s:
            self._pinged_at = now
            self.send("WATCHDOG=1")
