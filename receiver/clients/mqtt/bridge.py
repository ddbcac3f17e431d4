"""The bridge's loop: take from the receiver, keep a connection, and account for every result."""

import logging
import time
from collections import deque
from math import inf
from typing import TYPE_CHECKING
from urllib.parse import quote

import orjson

from receiver.clients.mqtt.broker import Broker
from receiver.clients.mqtt.outbox import PAGE_PREFIX, RESULT_PREFIX, Outbox
from receiver.clients.mqtt.session import Outgoing, Session, State
from receiver.clients.place_file import Place
from receiver.clients.subscription import STALE_S, Subscription
from receiver.errors import InputError
from receiver.interrupts import Interrupts
from receiver.logs import RiseLog
from receiver.protocol.messages import STATUS_TOPIC, Message, ResultMessage
from receiver.service.systemd import Notifier

if TYPE_CHECKING:  # It would load Numba.
    from receiver.clients.resuming import ResumingSubscription

log = logging.getLogger(__name__)

_FLUSH_S = 3.0
_FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 30.0
_MOST_HANG_UPS = 3
_MOST_AHEAD = 200  # Results that wait for the broker here, if the archive can hold the others
_PROMPT_S = 5.0  # A broker that hangs up this soon may object to what it was sent.


def _topic_root(prefix: str, gateway: str) -> str:
    is_reserved = prefix.startswith("$") or "+" in prefix or "#" in prefix
    if not gateway or not prefix or not prefix.isprintable() or is_reserved:
        raise InputError("--gateway and --prefix cannot be empty, nor the prefix hold +, # or $")
    # Quoted, a name is one topic level whatever it holds.
    return f"{prefix.strip('/')}/{quote(gateway, safe='')}"


class Bridge:
    """Forwards a subscription's messages to a broker, and connects again whenever it must."""

    def __init__(
        self, broker: Broker, prefix: str, gateway: str, backlog_bytes: int, sends_samples: bool
    ) -> None:
        self._root = _topic_root(prefix, gateway)
        self._broker = broker
        self._outbox = Outbox(backlog_bytes)
        self._sends_samples = sends_samples
        self._resuming: ResumingSubscription | None = None
        self._unsettled: deque[Outgoing] = deque()  # Results with places, oldest first
        self._rises = RiseLog(log)
        self._refused_results = 0
        self._session: Session | None = None
        self._connected_at: float | None = None  # Of this session
        self._has_ever_connected = False
        self._speaks_version_5 = True
        self._retry_at = 0.0
        self._retry_s = _FIRST_RETRY_S
        self._announced: bytes | None = None  # The state last sent on this connection
        self._refused_bytes = inf  # The size of a message that the broker hung up on

    def run(
        self,
        subscription: "Subscription | ResumingSubscription",
        interrupts: Interrupts,
        notifier: Notifier,
    ) -> None:
        if not isinstance(subscription, Subscription):
            self._resuming = subscription
        heard_at = -STALE_S
        notifier.ready(f"forwarding to {self._broker.host} under {self._root}/")
        try:
            while not interrupts.stop:
                message = self._take(subscription)
                now = time.monotonic()
                # A result that may be from the archive says nothing of the receiver.
                if message and (message.topic == STATUS_TOPIC or not self._resuming):
                    heard_at = now
                text = "%d results were missed, since the bridge fell behind or was cut off"
                self._rises.note(text, subscription.missed_results, now)
                self._keep_connected(now)
                self._send(b"online" if now - heard_at < STALE_S else b"no_receiver")
                self._save_place()
                notifier.ping_if_due(now)
            self._flush(interrupts)
            self._save_place()
        finally:
            if self._session:
                self._session.close()

    def _take(self, subscription: "Subscription | ResumingSubscription") -> Message | None:
        """Put the next message into the outbox, if one comes soon."""
        place = None
        if resuming := self._resuming:
            place = resuming.place
            is_ahead = len(self._outbox.results) >= _MOST_AHEAD or self._outbox.is_half_full
            resuming.wants_results = not is_ahead
        session = self._session
        is_busy = session and (self._outbox or not self._announced or self._unsettled)
        message = subscription.next(0.005 if is_busy else 0.2)
        if isinstance(message, ResultMessage):
            self._add_result(message, place)
        elif message:
            self._add_health(message, subscription.missed_results)
        return message

    def _add_result(self, message: ResultMessage, place: Place | None) -> None:
        sensor = quote(str(message.result.sensor), safe="")
        has_samples = self._sends_samples
        payload = message.json_with_samples() if has_samples else orjson.dumps(message.fields)
        outgoing = Outgoing(f"{RESULT_PREFIX}{sensor}", payload)
        if place and message.result.place is not None:
            outgoing.follows = place
            self._unsettled.append(outgoing)
        self._outbox.add(outgoing)

    def _save_place(self) -> None:
        """Only as far as the broker has answered."""
        if self._resuming:
            unsettled = self._unsettled
            while unsettled and unsettled[0].is_settled:
                unsettled.popleft()
            self._resuming.save(unsettled[0].follows if unsettled else self._resuming.place)

    def _add_health(self, message: Message, missed_results: int) -> None:
        fields = message.fields
        if message.topic == STATUS_TOPIC:
            own = {
                "backlog_results": len(self._outbox.results),
                "dropped_results": self._outbox.dropped_results + self._refused_results,
                "refused_results": self._refused_results,
                "missed_results": missed_results,
                "recalled_results": self._resuming.recalled_results if self._resuming else 0,
            }
            self._outbox.add(
                Outgoing("status", orjson.dumps(fields | {"bridge": own}), retain=True)
            )
        else:
            self._outbox.add(Outgoing(f"{PAGE_PREFIX}{int(fields['page'])}", orjson.dumps(fields)))

    def _keep_connected(self, now: float) -> None:
        session = self._session
        if session is None:
            if now >= self._retry_at:
                self._session = Session(self._broker, self._root, self._speaks_version_5)
            return
        if session.has_connected and self._connected_at is None:
            self._connected_at = now
            self._has_ever_connected = True
            self._retry_s = _FIRST_RETRY_S
            broker = self._broker
            log.info("forwarding to %s:%d under %s/", broker.host, broker.port, self._root)
        if session.state is State.ENDED:
            session.close()
            self._take_back(session, now)
            self._explain_end(session)
            self._session = self._connected_at = self._announced = None
            self._retry_at = now + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _take_back(self, session: Session, now: float) -> None:
        """Before MQTT 5, a broker's only way to refuse a message is to hang up."""
        self._read_answers(session)
        unanswered = list(session.unanswered.values())
        was_prompt = self._connected_at is not None and now - self._connected_at < _PROMPT_S
        if unanswered and was_prompt:
            suspect = max(unanswered, key=lambda each: len(each.payload))
            suspect.hang_ups += 1
            if suspect.hang_ups >= _MOST_HANG_UPS:
                self._refused_bytes = len(suspect.payload)
        self._outbox.put_back(unanswered)

    def _explain_end(self, session: Session) -> None:
        problem = None
        if session.untrusted:
            problem = f"the broker's certificate is not trusted: {session.untrusted}; see --ca-file"
        elif session.refusal:
            problem = f"the broker refused the connection: {session.refusal}"
        if problem and not self._has_ever_connected:
            raise InputError(problem)
        log.warning("%s; results wait in the backlog", problem or "no connection to the broker")
        if session.may_need_version_3:
            self._speaks_version_5 = not self._speaks_version_5

    def _send(self, state: bytes) -> None:
        session = self._session
        if session is None or session.state is not State.CONNECTED:
            return
        self._read_answers(session)
        if state != self._announced:
            self._announced = state
            self._outbox.add(Outgoing("state", state, retain=True))
        while len(session.unanswered) < session.most_in_flight:
            message = self._outbox.take(session.unanswered.values())
            if message is None:
                return
            if session.fits(message) and len(message.payload) < self._refused_bytes:
                session.publish(message)
            else:
                self._count_refusal(message, f"{len(message.payload)} bytes are too many for it")

    def _read_answers(self, session: Session) -> None:
        for message, refusal in session.answers():
            message.is_settled = True
            if refusal:
                self._count_refusal(message, refusal)

    def _count_refusal(self, message: Outgoing, reason: str) -> None:
        message.is_settled = True
        self._refused_results += message.topic.startswith(RESULT_PREFIX)
        log.warning(
            "the broker refuses %s/%s, so it is dropped: %s", self._root, message.topic, reason
        )

    def _flush(self, interrupts: Interrupts) -> None:
        """A clean disconnection cancels the last will, so say `offline` ourselves."""
        give_up = time.monotonic() + _FLUSH_S
        session = self._session
        while session and session.state is State.CONNECTED and time.monotonic() < give_up:
            self._send(b"offline")
            if not session.unanswered:
                break
            interrupts.wait(0.01)
        if session:
            self._outbox.put_back(list(session.unanswered.values()))
        if self._outbox.results:
            later = "; the next start sends them" if self._resuming else ""
            log.warning(
                "stopping with %d results not forwarded%s", len(self._outbox.results), later
            )
