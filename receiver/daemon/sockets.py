"""The ingest and publish sockets, and the authenticator that guards them."""

import logging
import socket as stdlib_socket
import time
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.config.scalars import tcp_address
from receiver.config.schema import Config, Ingest, Publish
from receiver.counters import Counter, DaemonCounters
from receiver.daemon.ingest.back_pressure import BackPressure
from receiver.daemon.keyring import Keyring
from receiver.errors import InputError
from receiver.protocol.frame import frame_bytes
from receiver.ranges import SIDE

log = logging.getLogger(__name__)

INGEST = "ingest"
PUBLISH = "publish"
FLUSH_MS = 2000

_CATCH_UP_MS = 30_000  # For subscribers that are behind when a revocation drops them
DEAD_PEER_MS = 60_000
_AFFINITY = {INGEST: 0b01, PUBLISH: 0b10}  # An I/O thread each, since back-pressure stops one
_CURVE_BYTES = 64


class Sockets:
    """The daemon's two ZeroMQ sockets, with their keys and their counts of connections.

    Close it when done: the authenticator starts before the sockets, and stops after them.
    """

    def __init__(self, config: Config, keyring: Keyring, counters: DaemonCounters) -> None:
        self.keyring = keyring
        self._event_counters: dict[str, dict[int, Counter]] = {
            INGEST: {
                zmq.EVENT_ACCEPTED: counters.input_connections,
                zmq.EVENT_DISCONNECTED: counters.input_disconnections,
                zmq.EVENT_HANDSHAKE_FAILED_AUTH: counters.input_refused_keys,
                zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: counters.input_failed_handshakes,
            },
            PUBLISH: {
                zmq.EVENT_ACCEPTED: counters.output_connections,
                zmq.EVENT_DISCONNECTED: counters.output_disconnections,
                zmq.EVENT_HANDSHAKE_FAILED_AUTH: counters.output_refused_keys,
                zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: counters.output_failed_handshakes,
            },
        }
        self._cut_connections = counters.input_cut_connections
        self._config = config
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context(len(_AFFINITY))
        self._context.linger = 0
        self._monitors: dict[str, zmq.Socket[bytes]] = {}
        self._authenticator = None
        self.back_pressure = BackPressure(self._context, _AFFINITY[INGEST])
        try:
            if config.security:
                from zmq.auth.thread import ThreadAuthenticator  # Brings in asyncio.

                self._authenticator = ThreadAuthenticator(self._context)
                for domain in (INGEST, PUBLISH):
                    self._authenticator.configure_curve_callback(domain, self)
                self._authenticator.start()
            self.ingest = self._open(INGEST)
            self.publish = self._open(PUBLISH)
        except BaseException:
            self._stop()
            raise

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this, from its own thread, for each new connection."""
        allowed = key in (self.keyring.senders if domain == INGEST else self.keyring.subscribers)
        if not allowed:
            log.warning("refused the unknown key %s on %s", key.decode(), domain)
        return allowed

    @property
    def authenticator_died(self) -> bool:
        return self._authenticator is not None and not self._authenticator.is_alive()

    @property
    def connections(self) -> int:
        return sum(map(_open_connections, self._event_counters.values()))

    def use_keyring(self, keyring: Keyring) -> bool:
        """Returns whether subscribers have to connect again.

        A revoked sender is refused frame by frame. A subscriber is checked only as it connects,
        and ZeroMQ cannot drop a single one, so revoking one drops them all.
        """
        old = self.keyring
        self.keyring = keyring
        new_identity = keyring.secret_key != old.secret_key
        if new_identity and self._config.uses_curve(self._config.ingest):
            self.count_events()
            self._cut_connections.count += _open_connections(self._event_counters[INGEST])
            with self.back_pressure.lifted():
                self.ingest = self._reopen(INGEST, self.ingest, linger_ms=0)
        revoked = new_identity or not old.subscribers <= keyring.subscribers
        if revoked and self._config.uses_curve(self._config.publish):
            self.publish = self._reopen(PUBLISH, self.publish, _CATCH_UP_MS)
            return True
        return False

    def count_events(self) -> None:
        for domain, monitor in self._monitors.items():
            for _ in range(10_000):  # A storm of connections must not hold up the loop.
                if not monitor.poll(0):
                    break
                event = recv_monitor_message(monitor)["event"]
                self._event_counters[domain][event].count += 1
                if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                    log.warning(
                        "a handshake failed on %s: a wrong server key, or CURVE on one end only",
                        domain,
                    )

    def close_ingest(self) -> None:
        """Senders then find no receiver, and keep their frames."""
        if not self.ingest.closed:
            self.ingest.disable_monitor()
            self.ingest.close()
            self.back_pressure.close()

    def close(self) -> None:
        self.close_ingest()
        self.publish.disable_monitor()
        self.publish.close(FLUSH_MS)
        self._stop()

    def _stop(self) -> None:
        self.back_pressure.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()

    def _reopen(self, domain: str, old: zmq.Socket[bytes], linger_ms: int) -> zmq.Socket[bytes]:
        self.count_events()
        old.disable_monitor()
        self._monitors.pop(domain).close()
        old.close(linger_ms)
        counters = self._event_counters[domain]
        counters[zmq.EVENT_DISCONNECTED].count = counters[zmq.EVENT_ACCEPTED].count
        give_up = time.monotonic() + 3
        while True:  # Closing frees the address a moment later, and nothing says when.
            try:
                return self._open(domain)
            except InputError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(0.005)

    def _open(self, domain: str) -> zmq.Socket[bytes]:
        config = self._config
        settings: Ingest | Publish = config.ingest if domain == INGEST else config.publish
        # XPUB is PUB that also shows the subscriptions.
        socket = self._context.socket(zmq.PULL if domain == INGEST else zmq.XPUB)
        socket.affinity = _AFFINITY[domain]
        socket.rcvhwm = 0  # `ingest/back_pressure.py` says why.
        if domain == INGEST:
            # Past this, ZeroMQ drops the connection, and the message goes uncounted.
            largest_frame = frame_bytes(SIDE.high) + _CURVE_BYTES
            socket.maxmsgsize = max(4 * config.limits.frame_bytes, largest_frame)
        else:
            socket.sndhwm = settings.queue_messages
            socket.maxmsgsize = 4096  # Subscribers send only subscriptions.
            socket.tcp_maxrt = DEAD_PEER_MS  # Keepalive never probes while a status is unsent.
        socket.backlog = 4096
        # Not ZeroMQ's own heartbeats: one that reaches a sender who has just closed makes its
        # kernel throw away the frames that it still holds.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = 60
        socket.tcp_keepalive_intvl = 10
        socket.tcp_keepalive_cnt = 6
        address = tcp_address(settings.bind)
        socket.ipv6 = address is not None and ":" in address.host
        if config.uses_curve(settings):
            socket.curve_server = True
            socket.curve_secretkey = self.keyring.secret_key
            # Without these, any key would be let in while no authenticator is running.
            socket.zap_domain = domain.encode()
            socket.zap_enforce_domain = 1
        try:
            if address is None:
                _check_ipc_path(settings.bind.removeprefix("ipc://"))
            monitor = self._watch(domain, socket)
            socket.bind(settings.bind.replace("//localhost:", "//127.0.0.1:"))
        except (zmq.ZMQError, OSError) as error:
            socket.disable_monitor()
            socket.close()
            reason = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else error
            raise InputError(f"cannot bind {domain}.bind, {settings.bind}: {reason}") from None
        self._monitors[domain] = monitor
        return socket

    def _watch(self, domain: str, socket: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
        name = f"inproc://monitor-{time.monotonic_ns()}"
        socket.monitor(name, sum(self._event_counters[domain]))
        monitor = self._context.socket(zmq.PAIR)
        monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's I/O thread.
        monitor.connect(name)
        return monitor


def _open_connections(counters: dict[int, Counter]) -> int:
    return counters[zmq.EVENT_ACCEPTED].count - counters[zmq.EVENT_DISCONNECTED].count


def _check_ipc_path(name: str) -> None:
    """ZeroMQ would take over a live socket's path, or replace a regular file, without a word."""
    path = Path(name)
    if name.startswith("@") or not path.exists():
        return
    if not path.is_socket():
        raise FileExistsError("the path exists, and is not a socket")
    with stdlib_socket.socket(stdlib_socket.AF_UNIX) as probe:
        if probe.connect_ex(name) == 0:
            raise FileExistsError("another process is listening there")
