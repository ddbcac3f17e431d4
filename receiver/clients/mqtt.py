"""Forwards a receiver's results and health to an MQTT broker (docs/fleet.md)."""

import logging
import ssl
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import orjson
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from receiver.clients.subscription import STALE_S, Subscription
from receiver.errors import InputError
from receiver.files.text import read_text
from receiver.interrupts import Interrupts
from receiver.protocol.messages import STATUS_TOPIC, Message

log = logging.getLogger(__name__)

_QOS = 1
_IN_FLIGHT = 100  # Paho's own queue stays this short; the backlog proper is ours.
_FLUSH_S = 3.0
_KEEPALIVE_S = 30
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Login(NamedTuple):
    user: str
    password: str


class _Waiting(NamedTuple):
    topic: str
    payload: bytes


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None
    login: Login | None = field(repr=False)


def describe_broker(
    url: str, credentials: Path | None, ca_file: Path | None, cert_file: Path | None
) -> Broker:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        default_port = _DEFAULT_PORTS[parts.scheme]
        port = parts.port or default_port
        host = parts.hostname
    except (KeyError, ValueError):
        host = None
    if not host or parts.username:
        raise InputError(
            "--broker must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]; "
            "a login goes in --credentials"
        )
    tls = None
    if parts.scheme == "mqtts":
        tls = _tls_context(ca_file, cert_file)
    elif ca_file or cert_file:
        raise InputError("certificates are for TLS; give the broker as mqtts://")
    login = _read_login(credentials) if credentials else None
    return Broker(host, port, tls, login)


def _tls_context(ca_file: Path | None, cert_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, password="")  # Fail, rather than prompt for one.
    except OSError as error:
        files = " and ".join(str(each) for each in (ca_file, cert_file) if each)
        raise InputError(f"cannot load the PEM certificates in {files}: {error}") from None
    return context


def _read_login(path: Path) -> Login:
    user, colon, password = read_text(path, 1 << 20).strip("\n").partition(":")
    if not colon or "\n" in user + password:
        raise InputError(f"{path}: expected one line, USER:PASSWORD")
    return Login(user.strip(), password)


def _topic_root(prefix: str, gateway: str) -> str:
    is_reserved = prefix.startswith("$") or "+" in prefix or "#" in prefix
    if not gateway or not prefix or not prefix.isprintable() or is_reserved:
        raise InputError("--gateway and --prefix cannot be empty, nor the prefix hold +, # or $")
    # Quoted, a name is one topic level whatever it holds.
    return f"{prefix.strip('/')}/{quote(gateway, safe='')}"


class _Backlog:
    """Results that wait for the broker. Past the limit, the oldest make way."""

    def __init__(self, limit_bytes: int) -> None:
        self.dropped = 0
        self._limit_bytes = limit_bytes
        self._bytes = 0
        self._results: deque[_Waiting] = deque()

    def __len__(self) -> int:
        return len(self._results)

    def add(self, result: _Waiting) -> None:
        self._results.append(result)
        self._bytes += len(result.payload)
        while self._bytes > self._limit_bytes and len(self._results) > 1:
            self.pop_oldest()
            self.dropped += 1
            log.warning("the backlog is full, so the oldest results are being dropped")

    def pop_oldest(self) -> _Waiting:
        result = self._results.popleft()
        self._bytes -= len(result.payload)
        return result


class Bridge:
    def __init__(self, broker: Broker, prefix: str, gateway: str, backlog_bytes: int) -> None:
        self._root = _topic_root(prefix, gateway)
        self._broker = broker
        self._backlog = _Backlog(backlog_bytes)
        self._health: dict[str, bytes] = {}  # Only the latest for each topic is worth sending.
        self._published = 0
        self._acknowledged = 0
        self._announced: bytes | None = None  # The state last sent on this connection
        self._refusal: str | None = None
        self._has_connected = threading.Event()
        self._client = self._make_client()

    def _make_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, f"onebit-bridge-{self._root}")
        client.will_set(f"{self._root}/state", b"offline", _QOS, retain=True)
        client.reconnect_delay_set(1, 30)
        client.max_inflight_messages = _IN_FLIGHT
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        if self._broker.login:
            client.username_pw_set(*self._broker.login)
        return client

    def run(self, subscription: Subscription, interrupts: Interrupts) -> None:
        self._connect()
        heard_at = -STALE_S
        try:
            while not interrupts.stop:
                if self._refusal and not self._has_connected.is_set():
                    raise InputError(f"the broker refused the connection: {self._refusal}")
                is_draining = self._backlog and self._client.is_connected()
                if message := subscription.next(0.01 if is_draining else 0.2):
                    heard_at = time.monotonic()
                    self._take(message)
                hears_receiver = time.monotonic() - heard_at < STALE_S
                self._send(b"online" if hears_receiver else b"no_receiver")
            self._flush(interrupts)
        finally:
            self._client.disconnect()
            self._client.loop_stop()

    def _connect(self) -> None:
        broker = self._broker
        try:
            self._client.connect(broker.host, broker.port, keepalive=_KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the broker's certificate is not trusted: {error.verify_message}; see --ca-file"
            ) from None
        except (OSError, UnicodeError) as error:  # The network may come up after the gateway does.
            log.warning("cannot reach the broker (%s); still trying", error)
            self._client.connect_async(broker.host, broker.port, keepalive=_KEEPALIVE_S)
        self._client.loop_start()

    def _take(self, message: Message) -> None:
        fields = message.fields
        if message.is_signal:
            sensor = quote(str(fields["sensor"]), safe="")
            result = fields | {"samples": message.samples}
            payload = orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)
            self._backlog.add(_Waiting(f"signal/{sensor}", payload))
        elif message.topic == STATUS_TOPIC:
            own = {"backlog_results": len(self._backlog), "dropped_results": self._backlog.dropped}
            self._health["status"] = orjson.dumps(fields | {"bridge": own})
        else:
            self._health[f"sensors/{int(fields['page'])}"] = orjson.dumps(fields)

    def _send(self, state: bytes) -> None:
        if not self._client.is_connected():
            return
        if state != self._announced:
            self._announced = state
            self._publish("state", state, retain=True)
        while self._published - self._acknowledged < _IN_FLIGHT and (self._health or self._backlog):
            if self._health:
                topic = next(iter(self._health))
                self._publish(topic, self._health.pop(topic), retain=topic == "status")
            else:
                topic, payload = self._backlog.pop_oldest()
                self._publish(topic, payload)

    def _publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._published += 1
        self._client.publish(f"{self._root}/{topic}", payload, _QOS, retain)

    def _flush(self, interrupts: Interrupts) -> None:
        """A clean disconnection cancels the last will, so say `offline` ourselves."""
        give_up = time.monotonic() + _FLUSH_S
        while self._client.is_connected() and time.monotonic() < give_up:
            self._send(b"offline")
            if self._acknowledged >= self._published and not self._backlog:
                return
            interrupts.wait(0.01)
        if self._backlog:
            log.warning("stopping with %d results not forwarded", len(self._backlog))

    # Paho calls the rest from its own thread.
    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            log.warning("the broker refused the connection: %s", reason)
        else:
            self._announced = None
            self._has_connected.set()
            broker = self._broker
            log.info("forwarding to %s:%d under %s/", broker.host, broker.port, self._root)

    def _on_connect_fail(self, *_: Any) -> None:
        log.warning("no connection to the broker; results wait in the backlog")

    def _on_disconnect(self, client: Client, data: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._on_connect_fail()

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1
