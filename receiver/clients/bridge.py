"""Forwards a receiver's results and health to an MQTT broker (docs/fleet.md)."""

import logging
import ssl
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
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


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None
    login: tuple[str, str] | None = field(repr=False)


def describe_broker(
    url: str, credentials: Path | None, ca_file: Path | None, cert_file: Path | None
) -> Broker:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        secure = {"mqtt": False, "mqtts": True}[parts.scheme]
        host, port = parts.hostname, parts.port or (8883 if secure else 1883)
    except (KeyError, ValueError):
        host = None
    if not host or parts.username:
        raise InputError(
            "--broker must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]; "
            "a login goes in --credentials"
        )
    if not secure and (ca_file or cert_file):
        raise InputError("certificates are for TLS; give the broker as mqtts://")
    tls = None
    if secure:
        try:
            tls = ssl.create_default_context(cafile=ca_file)
            if cert_file:
                tls.load_cert_chain(cert_file, password="")
        except OSError as error:
            files = " and ".join(str(each) for each in (ca_file, cert_file) if each)
            raise InputError(f"cannot load the PEM certificates in {files}: {error}") from None
    return Broker(host, port, tls, _read_login(credentials) if credentials else None)


def _read_login(path: Path) -> tuple[str, str]:
    user, colon, password = read_text(path, 1 << 20).strip("\n").partition(":")
    if not colon or "\n" in user + password:
        raise InputError(f"{path}: expected one line, USER:PASSWORD")
    return user.strip(), password


class Bridge:
    def __init__(self, broker: Broker, prefix: str, gateway: str, backlog_bytes: int) -> None:
        if (
            not gateway
            or not prefix
            or not prefix.isprintable()
            or prefix[0] == "$"
            or set(prefix) & set("+#")
        ):
            raise InputError(
                "--gateway and --prefix cannot be empty, nor the prefix hold +, # or $"
            )
        # Quoted, a name is one topic level whatever it holds.
        self._root = f"{prefix.strip('/')}/{quote(gateway, safe='')}"
        self._broker, self._backlog_limit = broker, backlog_bytes
        self._backlog: deque[tuple[str, bytes]] = deque()
        self._health: dict[str, bytes] = {}  # Only the latest for each topic is worth sending.
        self._backlog_bytes = self._dropped = self._published = self._acknowledged = 0
        self._announced: bytes | None = None
        self._refusal: str | None = None
        self._has_connected = threading.Event()

        self._client = client = Client(CallbackAPIVersion.VERSION2, f"onebit-bridge-{self._root}")
        client.will_set(f"{self._root}/state", b"offline", _QOS, retain=True)
        client.reconnect_delay_set(1, 30)
        client.max_inflight_messages = _IN_FLIGHT
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail, client.on_publish = self._on_disconnect, self._on_publish
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.login:
            client.username_pw_set(*broker.login)

    def run(self, subscription: Subscription, interrupts: Interrupts) -> None:
        self._connect()
        heard_at = -STALE_S
        try:
            while not interrupts.stop:
                if self._refusal and not self._has_connected.is_set():
                    raise InputError(f"the broker refused the connection: {self._refusal}")
                if message := subscription.next(
                    0.01 if self._backlog and self._client.is_connected() else 0.2
                ):
                    heard_at = time.monotonic()
                    self._take(message)
                self._send(b"online" if time.monotonic() - heard_at < STALE_S else b"no_receiver")
            self._flush(interrupts)
        finally:
            self._client.disconnect()
            self._client.loop_stop()

    def _connect(self) -> None:
        broker = self._broker
        try:
            self._client.connect(broker.host, broker.port, keepalive=30)
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the broker's certificate is not trusted: {error.verify_message}; see --ca-file"
            ) from None
        except (OSError, UnicodeError) as error:  # The network may come up after the gateway does.
            log.warning("cannot reach the broker (%s); still trying", error)
            self._client.connect_async(broker.host, broker.port, keepalive=30)
        self._client.loop_start()

    def _take(self, message: Message) -> None:
        fields = message.fields
        if message.is_signal:
            payload = orjson.dumps(
                fields | {"samples": message.samples}, option=orjson.OPT_SERIALIZE_NUMPY
            )
            self._backlog.append((f"signal/{quote(str(fields['sensor']), safe='')}", payload))
            self._backlog_bytes += len(payload)
            while self._backlog_bytes > self._backlog_limit and len(self._backlog) > 1:
                self._backlog_bytes -= len(self._backlog.popleft()[1])
                self._dropped += 1
                log.warning("the backlog is full, so the oldest results are being dropped")
        elif message.topic == STATUS_TOPIC:
            own = {"backlog_results": len(self._backlog), "dropped_results": self._dropped}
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
                topic, payload = self._backlog.popleft()
                self._backlog_bytes -= len(payload)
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

    # Paho calls these three from its own thread.
    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            log.warning("the broker refused the connection: %s", reason)
        else:
            self._announced = None
            self._has_connected.set()
            log.info(
                "forwarding to %s:%d under %s/", self._broker.host, self._broker.port, self._root
            )

    def _on_disconnect(self, *details: Any) -> None:
        if len(details) < 4 or details[3].is_failure:
            log.warning("no connection to the broker; results wait in the backlog")

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1
