"""Sends known windows to a running receiver, and sets what it publishes beside them."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.clients.subscription import Subscription
from receiver.protocol.messages import Message, ResultMessage
from receiver.statuses import OK, STATUSES
from receiver.stream.units import in_counts
from transmitter_sim.fleet import Pace
from transmitter_sim.frame_sender import FrameSender
from transmitter_sim.packet_writer import PacketWriter
from transmitter_sim.scenario import Scenario

_INVERTED_ERROR = 1.6  # An unrelated signal is sqrt(2) away, and the exact negative 2.


class Example(NamedTuple):
    """One window as it was sent and as it came back, for showing."""

    sent: Floats
    recovered: Floats


@dataclass
class _Departure:
    """When a batch's frames left. Its windows share one, so that a single write stamps them all."""

    at: float


class _Awaited(NamedTuple):
    """A window that has been sent, and whose result has yet to come."""

    truth: Floats
    departure: _Departure


@dataclass
class Comparison:
    """The errors and latencies of the windows that have come back from a receiver.

    The windows themselves are forgotten, so a long test stays small.
    """

    sent: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    fallbacks: int = 0
    inverted: int = 0  # Windows that came back as the negative of the signal
    errors: list[float] = field(default_factory=list)
    predicted_errors: list[float] = field(default_factory=list)
    flip_rates: list[float] = field(default_factory=list)
    rungs_used: list[float] = field(default_factory=list)
    rungs_sent: list[float] = field(default_factory=list)
    causes: Counter[str] = field(default_factory=Counter)  # Of the windows that are poor
    latencies_s: list[float] = field(default_factory=list)
    example: Example | None = None  # The first window to come back

    def add(self, truth: Floats, message: ResultMessage, latency_s: float | None) -> None:
        """`truth` is in counts, as it was sent."""
        result = message.result
        self.statuses[result.status] += 1
        self.fallbacks += result.fallback
        if result.flip_rate is not None and result.norm != 0:
            self.flip_rates.append(result.flip_rate)
        if latency_s and result.status == OK:  # The others have waited for their deadline.
            self.latencies_s.append(latency_s)
        if message.samples.size:
            counts = in_counts(message)
            spread = np.linalg.norm(truth - (counts.mean or 0))
            self.errors.append(float(np.linalg.norm(counts.samples - truth) / spread))
            self.inverted += self.errors[-1] > _INVERTED_ERROR
            self.predicted_errors.append(result.predicted_error or 0)
            self.rungs_used.append(result.rungs_used or 1)
            self.rungs_sent.append(result.rungs_sent)
            if result.cause:
                self.causes[result.cause] += 1
            self.example = self.example or Example(truth, counts.samples)

    def report(self, true_flip_rate: float) -> dict[str, Any]:
        return {
            "windows_sent": self.sent,
            "windows_delivered": len(self.errors),
            "delivered_fraction": len(self.errors) / max(self.sent, 1),
            **{f"windows_{status}": self.statuses[status] for status in STATUSES},
            "windows_unanswered": self.sent - self.statuses.total(),
            "windows_fallback": self.fallbacks,
            "windows_inverted": self.inverted,
            "windows_poor": self.causes.total(),
            "poor_cause": max(self.causes, key=self.causes.__getitem__, default=None),
            "mean_error": _mean(self.errors),
            "predicted_error": _mean(self.predicted_errors),
            "median_snr_db": self._median_snr_db(),
            "true_flip_rate": true_flip_rate,
            "reported_flip_rate": _mean(self.flip_rates),
            "rungs_sent": max(self.rungs_sent, default=1),
            "mean_rungs_sent": _mean(self.rungs_sent),
            "mean_rungs_used": _mean(self.rungs_used),
            **{f"latency_p{each}_ms": self._latency_ms(each) for each in (50, 90, 99)},
        }

    def _median_snr_db(self) -> float | None:
        if not self.errors:
            return None
        error = max(np.median(self.errors), 1e-9)
        return -20 * float(np.log10(error))

    def _latency_ms(self, percentile: int) -> float | None:
        if not self.latencies_s:
            return None
        return float(np.percentile(self.latencies_s, percentile)) * 1e3


def _mean(values: list[float]) -> float | None:
    return float(np.mean(values)) if values else None


def compare(
    scenario: Scenario,
    link: FrameSender | PacketWriter,
    subscription: Subscription,
    rate: float | None,
    patience_s: float,
    stop: threading.Event | None = None,
) -> Comparison:
    """`subscription` must be live. Gives up `patience_s` after the last result or frame. Once
    `stop` is set it sends no more, and waits only for what is on its way."""
    exchange = _Exchange(scenario, stop or threading.Event())
    with ThreadPoolExecutor(1) as executor:
        sending = executor.submit(exchange.send, link, rate)
        active_at = time.monotonic()
        try:
            while True:
                if not sending.done():
                    active_at = time.monotonic()
                elif sending.exception() or not exchange.awaited:
                    break
                if time.monotonic() - active_at >= patience_s:
                    break
                message = subscription.next(0.05)
                if message and exchange.take(message):
                    active_at = time.monotonic()
        except BaseException:
            exchange.stop.set()
            raise
        sending.result()
    return exchange.comparison


class _Exchange:
    """What a link test's two threads share: one sends windows, and one takes their results."""

    def __init__(self, scenario: Scenario, stop: threading.Event) -> None:
        self.comparison = Comparison()
        self.awaited: dict[tuple[int, int], _Awaited] = {}  # By sensor id and window number
        self.stop = stop
        self._fleet = scenario.fleet
        self._windows = scenario.windows

    def send(self, link: FrameSender | PacketWriter, rate: float | None) -> None:
        pace = Pace(rate)
        for batch in self._fleet.transmit(self._windows, one_at_a_time=bool(rate)):
            pace.wait_for(batch, self.stop)
            if self.stop.is_set():
                link.send(self._fleet.channel.flush())
                break
            departure = _Departure(time.monotonic())
            sent = zip(batch.sensors, batch.windows, batch.samples, strict=True)
            for position, window, samples in sent:
                sensor = self._fleet.sensors[position]
                self.awaited[sensor, int(window)] = _Awaited(samples, departure)
            self.comparison.sent += batch.windows.size
            departure.at = time.monotonic()
            link.send(batch.frames)
        if isinstance(link, PacketWriter):
            link.finish()

    def take(self, message: Message) -> bool:
        """Whether it was the result of an awaited window."""
        now = time.monotonic()
        if not isinstance(message, ResultMessage) or message.result.boot != self._fleet.first_boot:
            return False
        awaited = self.awaited.pop((message.result.sensor, message.result.window), None)
        if awaited is None:
            return False
        self.comparison.add(awaited.truth, message, now - awaited.departure.at)
        return True
