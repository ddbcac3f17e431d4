"""One connection to a broker, with what the broker has answered.

Paho would reconnect by itself, but would then resend for ever a message that the broker hangs up
on. So each connection has a client of its own, and the bridge decides what to send again.
"""

import logging
import queue
import ssl
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion

from receiver.clients.mqtt.broker import Broker
from receiver.clients.place_file import Place

log = logging.getLogger(__name__)

_QOS = 1
_MOST_IN_FLIGHT = 100
_KEEPALIVE_S = 30
_PACKET_OVERHEAD = 10  # Its type, lengths, id and properties
_UNSUPPORTED_VERSION = 132


@dataclass(slots=True)
class Outgoing:
    """One MQTT message that the bridge is to deliver."""

    topic: str  # After the gateway's root
    payload: bytes
    retain: bool = False
    hang_ups: int = 0  # Connections that ended while this was the oldest message unanswered
    follows: Place | None = None  # The place before this result, if the bridge keeps one
    is_settled: bool = False  # The broker has answered it, or it is dropped.


class Answer(NamedTuple):
    """The broker's acknowledgement of a message, with its reason if it refused it."""

    message: Outgoing
    refusal: str | None


class State(Enum):
    """How far a connection to the broker has got."""

    CONNECTING = auto()
    CONNECTED = auto()
    ENDED = auto()


class _Client(Client):
    """Paho's client, which says when its network thread has ended, for whatever reason."""

    has_ended = False

    def loop_forever(self, *arguments: Any, **options: Any) -> MQTTErrorCode:
        try:
            return super().loop_forever(*arguments, **options)
        except Exception as error:  # As on an answer that paho does not know
            log.error("the connection to the broker failed: %r", error)
            return MQTTErrorCode.MQTT_ERR_UNKNOWN
        finally:
            self.has_ended = True


class Session:
    """One connection to a broker, made on a thread of its own. It never reconnects."""

    def __init__(self, broker: Broker, root: str, speaks_version_5: bool) -> None:
        self._state = State.CONNECTING
        self.has_connected = False
        self.refusal: str | None = None  # Of the login
        self.untrusted: str | None = None  # Why the broker's certificate is not trusted
        self.may_need_version_3 = False
        self.unanswered: dict[int, Outgoing] = {}  # By message id, oldest first
        self.most_in_flight = _MOST_IN_FLIGHT
        self._most_bytes = (1 << 28) - 1
        self._root = root
        self._answers: queue.SimpleQueue[tuple[int, str | None]] = queue.SimpleQueue()
        version = MQTTProtocolVersion.MQTTv5 if speaks_version_5 else MQTTProtocolVersion.MQTTv311
        client = _Client(
            CallbackAPIVersion.VERSION2,
            f"onebit-bridge-{root}",
            protocol=version,
            reconnect_on_failure=False,
        )
        client.will_set(f"{root}/state", b"offline", _QOS, retain=True)
        client.max_inflight_messages = _MOST_IN_FLIGHT
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.login:
            client.username_pw_set(*broker.login)
        self._client = client
        threading.Thread(target=self._connect, args=(broker,), daemon=True).start()

    @property
    def state(self) -> State:
        return State.ENDED if self._client.has_ended else self._state

    def fits(self, message: Outgoing) -> bool:
        topic = f"{self._root}/{message.topic}".encode()
        return len(topic) + len(message.payload) + _PACKET_OVERHEAD <= self._most_bytes

    def publish(self, message: Outgoing) -> None:
        topic = f"{self._root}/{message.topic}"
        sent = self._client.publish(topic, message.payload, _QOS, message.retain)
        self.unanswered[sent.mid] = message

    def answers(self) -> Iterator[Answer]:
        while not self._answers.empty():
            message_id, refusal = self._answers.get()
            if message := self.unanswered.pop(message_id, None):
                yield Answer(message, refusal)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    # The rest runs on other threads.
    def _connect(self, broker: Broker) -> None:
        try:
            self._client.connect(broker.host, broker.port, keepalive=_KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            self.untrusted = error.verify_message
            self._state = State.ENDED
        except (OSError, UnicodeError):  # The network may come up after the gateway does.
            self._state = State.ENDED
        else:
            self.may_need_version_3 = True  # Some old brokers hang up without a word.
            self._client.loop_start()

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, limits: Any) -> None:
        self.may_need_version_3 = reason.value == _UNSUPPORTED_VERSION
        if reason.is_failure:
            self.refusal = None if self.may_need_version_3 else str(reason)
            self._state = State.ENDED
        else:
            self._most_bytes = getattr(limits, "MaximumPacketSize", self._most_bytes)
            allowed = getattr(limits, "ReceiveMaximum", _MOST_IN_FLIGHT)
            self.most_in_flight = min(allowed, _MOST_IN_FLIGHT)
            self.has_connected = True
            self._state = State.CONNECTED

    def _on_disconnect(self, *_: Any) -> None:
        self._state = State.ENDED

    def _on_publish(self, client: Client, data: Any, message_id: int, reason: Any, *_: Any) -> None:
        self._answers.put((message_id, str(reason) if reason.is_failure else None))
