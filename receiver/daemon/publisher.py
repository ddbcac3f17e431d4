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
from receiver.stream.results import Result

LATENCY_BOUNDS_S = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)

_MORE = int(zmq.SNDMORE)
# About the size of a result, so that a subscriber's queue limit also bounds its bytes.
_SENSORS_A_PAGE = 25


class Publisher:
    def __init__(self, sockets: Sockets, counters: DaemonCounters) -> None:
        self.latency_counts = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self.latency_sum_s = 0.0
        self.sensors_wanted = False
        self._bits_wanted = False
        self._sockets = sockets
        self._counters = counters

    def send_results(self, results: list[Result]) -> None:
        # The backend's `send` skips pyzmq's wrapper, which would cost as much again.
        send = zmq.backend.Socket.send
        socket = self._sockets.publish
        for result in results:
            send(socket, result.window.sensor.topic, _MORE)
            send(socket, result.header, _MORE)
            send(socket, result.outcome.samples)
        if self._bits_wanted:
            for result in results:
                parts = [BITS_TOPIC, result.header, result.outcome.samples, *result.packed_rows()]
                socket.send_multipart(parts)
        self.count(results)

    def count(self, results: list[Result]) -> None:
        now = time.monotonic()
        counters = self._counters
        for result in results:
            sensor = result.window.sensor
            outcome = result.outcome
            sensor.published[outcome.status] += 1
            if outcome.flip_rate is not None:
                sensor.flip_rate = outcome.flip_rate
                sensor.predicted_error = outcome.predicted_error
                sensor.rungs_used = outcome.rungs_used
            if result.window.bit_count and not result.window.supersedes:
                sensor.rms = result.window.rms
            if OFFSET in outcome.warnings:
                sensor.fail(OFFSET)
                counters.output_offset_windows.count += 1
            elif outcome.samples or result.window.norm == 0:  # A constant signal is no fault.
                sensor.failures = 0
                sensor.has_had_signal = True
            elif result.window.bit_count:  # A gap says nothing of how the sensor is doing now.
                sensor.fail(outcome.status)
                counters.output_noise_windows.count += outcome.status == NO_SIGNAL
            counters.output_windows.counts[STATUSES.index(outcome.status)] += 1
            if result.is_fallback:
                counters.output_fallback_windows.count += 1
            latency = now - result.window.closed_at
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
