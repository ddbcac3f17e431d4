"""How any client reaches a receiver: its endpoints, keys and socket options."""

import argparse
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from receiver.config import scalars
from receiver.config.loader import load_config
from receiver.config.schema import Config, Ingest, Publish
from receiver.errors import InputError
from receiver.files.keys import PUBLIC_SUFFIX, read_public_key, read_secret_key


@dataclass(frozen=True)
class Target:
    endpoint: str
    server_key: bytes | None = None
    secret_key: bytes | None = field(default=None, repr=False)

    def connect(self, socket: zmq.Socket[bytes]) -> None:
        socket.linger = 0
        socket.ipv6 = "[" in self.endpoint
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 10, 3
        if self.server_key and self.secret_key:
            socket.curve_serverkey, socket.curve_secretkey = self.server_key, self.secret_key
            socket.curve_publickey = zmq.curve_public(self.secret_key)
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot connect to {self.endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from None

    def unreachable(self, seconds: float) -> InputError:
        keys = (
            "that these keys are on its allow-list" if self.secret_key else "whether it needs keys"
        )
        return InputError(
            f"no receiver answered at {self.endpoint} within {seconds:g} s; "
            f"check that `onebit-rx run` is running, and {keys}"
        )


def find_target(
    config: Config | None,
    side: Ingest | Publish,
    endpoint: str | None,
    arguments: argparse.Namespace,
) -> Target:
    """One of a receiver's sockets: at `endpoint`, or else where `side` says that it binds."""
    try:
        endpoint = scalars.endpoint(endpoint or _reachable(side.bind))
    except ValueError as error:
        raise InputError(str(error)) from None
    key, server_key = arguments.key, arguments.server_key
    if config and config.security:
        if not config.uses_curve(side):
            return Target(endpoint)
        server_key = server_key or config.security.secret_key_file.with_suffix(PUBLIC_SUFFIX)
    if not (key or server_key):
        return Target(endpoint)
    if not (key and server_key):
        needed = (
            "--server-key (the receiver's .key file)" if key else "--key (your .key_secret file)"
        )
        raise InputError(f"connecting with CURVE also needs {needed}")
    return Target(endpoint, read_public_key(server_key), read_secret_key(key))


def results_target(arguments: argparse.Namespace) -> Target:
    """The publish socket that a subscribing command's flags name."""
    path: Path | None = arguments.config
    config = load_config(path) if path else None
    return find_target(
        config, config.publish if config else Publish(), arguments.connect, arguments
    )


def _reachable(bind: str) -> str:
    loopback = re.sub(r"^tcp://(\*|0\.0\.0\.0|lo|localhost):", "tcp://127.0.0.1:", bind)
    return loopback.replace("tcp://[::]:", "tcp://[::1]:")
