"""Sends results and health to subscribers, and counts what was sent."""

import time
from bisect import bisect_left
from typing import Any

import orjson
import zmq

from receiver.counters import DaemonCounters
from receiver.daemon.sockets import Sockets
from receiver.protocol.messages import BITS_TOPIC, SENSORS_TOPIC, STATUS_TOPIC
from receiver.statuses import NO_SIGNAL, OFFSET, STATUSES
from receiver.stream.results import Decoded

LATENCY_BOUNDS_S = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)

_MORE = int(zmq.SNDMORE)
# About the size of a result, so that a subscriber's queue limit also bounds its bytes.
_SENSORS_A_PAGE = 25
_LEAST_DELAY_S = 1.0


class Publisher:
    """Writes to the publish socket, and counts the results."""

    def __init__(
        self, sockets: Sockets, counters: DaemonCounters, run: int, max_wait_s: float
    ) -> None:
        self.run = run
        self._delayed_s = max(max_wait_s, _LEAST_DELAY_S)
        self.latency_counts = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self.latency_sum_s = 0.0
        self.sensors_wanted = False
        self._bits_wanted = False
        self._sockets = sockets
        self._counters = counters

    def send_results(self, batch: list[Decoded]) -> None:
        # The backend's `send` skips pyzmq's wrapper, which would cost as much again.
        send = zmq.backend.Socket.send
        socket = self._sockets.publish
        for decoded in batch:
            decoded.result.run = self.run
            send(socket, decoded.window.sensor.topic, _MORE)
            send(socket, orjson.dumps(decoded.result), _MORE)
            send(socket, decoded.samples)
        if self._bits_wanted:
            for decoded in batch:
                parts = [orjson.dumps(decoded.result), decoded.samples, *decoded.packed_rows()]
                socket.send_multipart([BITS_TOPIC, *parts])
        self._count(batch)

    def _count(self, batch: list[Decoded]) -> None:
        now = time.monotonic()
        counters = self._counters
        for decoded in batch:
            result = decoded.result
            if OFFSET in result.warnings:
                counters.output_offset_windows.count += 1
            elif result.status == NO_SIGNAL and result.norm != 0:
                counters.output_noise_windows.count += 1
            counters.output_windows.counts[STATUSES.index(result.status)] += 1
            counters.output_fallback_windows.count += result.fallback
            latency = now - decoded.window.closed_at
            if latency > self._delayed_s:
                counters.output_delayed_windows.count += 1
            self.latency_counts[bisect_left(LATENCY_BOUNDS_S, latency)] += 1
            self.latency_sum_s += latency

    def send_status(self, status: dict[str, Any]) -> None:
        self._sockets.publish.send_multipart([STATUS_TOPIC, orjson.dumps(status)])

    def send_sensors(self, sensors: list[dict[str, Any]]) -> None:
        starts = range(0, max(len(sensors), 1), _SENSORS_A_PAGE)
        for page, start in enumerate(starts):
            fields = {
                "page": page,
                "pages": len(starts),
                "sensors": sensors[start : start + _SENSORS_A_PAGE],
            }
            self._sockets.publish.send_multipart([SENSORS_TOPIC, orjson.dumps(fields)])

    def read_subscriptions(self) -> None:
        """The socket reports a topic's first subscriber (1) and the leaving of its last (0)."""
        socket = self._sockets.publish
        for _ in range(100_000):
            if not socket.poll(0):
                return
            message = socket.recv()
            if message[1:] == SENSORS_TOPIC:
                self.sensors_wanted = message[0] == 1
            elif message[1:] == BITS_TOPIC:
                self._bits_wanted = message[0] == 1
