"""Sends known windows to a running receiver, and sets what it publishes beside them."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from receiver.clients.subscription import Subscription
from receiver.protocol.messages import Message
from receiver.recovery.status import STATUSES
from transmitter_sim.link import Link
from transmitter_sim.scenario import Scenario
from transmitter_sim.sources import Floats


@dataclass
class Comparison:
    """The outcome so far. Windows are forgotten as they come back, so a long test stays small."""

    sent: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    errors: list[float] = field(default_factory=list)
    predicted_errors: list[float] = field(default_factory=list)
    flip_rates: list[float] = field(default_factory=list)
    latencies_s: list[float] = field(default_factory=list)
    example: tuple[Floats, Floats] | None = None  # The first window, as sent and as recovered

    def add(self, truth: Floats, message: Message, latency_s: float) -> None:
        fields = message.fields
        self.statuses[fields["status"]] += 1
        if fields["flip_rate"] is not None and fields["norm"] != 0:
            self.flip_rates.append(fields["flip_rate"])
        if fields["status"] == "ok":  # The others have waited for their deadline.
            self.latencies_s.append(latency_s)
        if message.samples.size:
            spread = np.linalg.norm(truth - (fields["mean"] or 0))
            self.errors.append(float(np.linalg.norm(message.samples - truth) / spread))
            self.predicted_errors.append(fields["predicted_error"])
            self.example = self.example or (truth, message.samples.astype(float))

    def report(self, true_flip_rate: float) -> dict[str, Any]:
        def mean(values: list[float]) -> float | None:
            return float(np.mean(values)) if values else None

        def latency_ms(percentile: int) -> float | None:
            return (
                float(np.percentile(self.latencies_s, percentile)) * 1e3
                if self.latencies_s
                else None
            )

        return {
            "windows_sent": self.sent,
            "windows_delivered": len(self.errors),
            "delivered_fraction": len(self.errors) / self.sent,
            **{f"windows_{status}": self.statuses[status] for status in STATUSES},
            "windows_unanswered": self.sent - self.statuses.total(),
            "mean_error": mean(self.errors),
            "predicted_error": mean(self.predicted_errors),
            "median_snr_db": -20 * float(np.log10(max(np.median(self.errors), 1e-9)))
            if self.errors
            else None,
            "true_flip_rate": true_flip_rate,
            "reported_flip_rate": mean(self.flip_rates),
            **{f"latency_p{each}_ms": latency_ms(each) for each in (50, 90, 99)},
        }


def compare(
    scenario: Scenario,
    link: Link,
    subscription: Subscription,
    rate: float | None,
    patience_s: float,
) -> Comparison:
    """`subscription` must be live. Gives up `patience_s` after the last result or frame."""
    fleet, comparison = scenario.fleet, Comparison()
    awaited: dict[tuple[int, int], tuple[Floats, list[float]]] = {}
    stop = threading.Event()

    def send() -> None:
        for batch in fleet.transmit(scenario.windows, one_at_a_time=bool(rate)):
            if stop.is_set():
                return
            last_frame_at = [time.monotonic()]
            for sensor, window, samples in zip(
                batch.sensors, batch.windows, batch.samples, strict=True
            ):
                awaited[fleet.sensors[sensor], int(window)] = samples, last_frame_at
            comparison.sent += batch.windows.size
            link.wait_for(batch, rate)
            last_frame_at[0] = time.monotonic()
            link.send(batch.frames)

    with ThreadPoolExecutor(1) as executor:
        sending, active_at = executor.submit(send), time.monotonic()
        try:
            while not sending.done() or (awaited and time.monotonic() - active_at < patience_s):
                message, now = subscription.next(0.05), time.monotonic()
                if not sending.done():
                    active_at = now
                elif sending.exception():
                    break
                if message and message.is_signal and message.fields["boot"] == fleet.first_boot:
                    key = message.fields["sensor"], message.fields["window"]
                    if found := awaited.pop(key, None):
                        comparison.add(found[0], message, now - found[1][0])
                        active_at = now
        finally:
            stop.set()
        sending.result()
    return comparison
