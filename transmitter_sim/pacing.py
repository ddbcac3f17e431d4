"""Sending at a steady rate."""

import threading
import time

from transmitter_sim.fleet import WindowBatch


class Pace:
    def __init__(self, rate: float | None) -> None:
        """`rate` is in windows a second, from the first batch on; None is flat out."""
        self._rate = rate
        self._started: float | None = None

    def wait_for(self, batch: WindowBatch, stop: threading.Event | None = None) -> None:
        if self._rate and batch.windows.size:
            self._started = self._started or time.monotonic()
            due = self._started + batch.progress / self._rate
            # Not `stop.wait`, whose lock a signal handler that sets it would wait for
            while not (stop and stop.is_set()) and (left_s := due - time.monotonic()) > 0:
                time.sleep(min(left_s, 0.1))
