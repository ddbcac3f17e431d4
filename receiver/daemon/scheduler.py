"""Decodes closed windows, on worker threads where that is slow, keeping each sensor's order.

Workers serve the sensors in turn, so a noisy one delays only itself. A window falls back to
HISTORY if it has waited `max_wait_s`, or if its sensor has more than its share of the queue.
"""

import logging
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

from receiver.config.schema import Decoding
from receiver.counters import DaemonCounters
from receiver.stream.results import Decoded, as_lost, decode
from receiver.stream.sensor import Sensor
from receiver.stream.window import ClosedBatch

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class _Job:
    """One window in a sensor's queue, before and after it is decoded."""

    closed: ClosedBatch | None  # One window; None if it was decoded at once and only waits its turn
    decoded: Decoded | None = None


class Scheduler:
    """Shares decodes among worker threads. Only the daemon's loop may call its methods."""

    def __init__(
        self, settings: Decoding, counters: DaemonCounters, wake: Callable[[], None]
    ) -> None:
        self.depth = 0  # Windows that wait for a worker, or for an earlier window of their sensor
        self._counters = counters
        self._settings = settings
        self._wake = wake
        self._ready: list[Decoded] = []
        self._in_order: dict[Sensor, deque[_Job]] = {}  # Every job that is not yet collected
        self._progressed: deque[Sensor] = deque()  # A job of theirs has finished.
        self._change = threading.Condition()  # Guards the two fields below.
        self._waiting: OrderedDict[Sensor, deque[_Job]] = OrderedDict()
        self._stopping = False
        self._workers = [
            threading.Thread(target=self._work, name=f"decoder-{number}", daemon=True)
            for number in range(settings.workers)
        ]
        for worker in self._workers:
            worker.start()

    def submit(self, closed: ClosedBatch) -> None:
        if not closed.profile.engine.solver.is_quick:
            for index in range(len(closed.windows)):
                self._enqueue(closed.one(index))
        elif not self._in_order:
            self._ready += self._decode(closed)
        else:
            for decoded in self._decode(closed):
                if earlier := self._in_order.get(decoded.window.sensor):
                    earlier.append(_Job(None, decoded))
                    self.depth += 1
                else:
                    self._ready.append(decoded)

    def collect(self) -> list[Decoded]:
        """The results that no earlier window of their sensor holds up."""
        results = self._ready
        self._ready = []
        while self._progressed:
            sensor = self._progressed.popleft()
            jobs = self._in_order.get(sensor)
            while jobs and (decoded := jobs[0].decoded):
                jobs.popleft()
                results.append(decoded)
                self.depth -= 1
            if not jobs:
                self._in_order.pop(sensor, None)
        return results

    def close(self) -> None:
        with self._change:
            self._stopping = True
            self._change.notify_all()
        for worker in self._workers:
            worker.join(10)

    def _enqueue(self, closed: ClosedBatch) -> None:
        sensor = closed.windows[0].sensor
        job = _Job(closed)
        overflow = None
        self._in_order.setdefault(sensor, deque()).append(job)
        self.depth += 1
        with self._change:
            waiting = self._waiting.setdefault(sensor, deque())
            waiting.append(job)
            share = max(self._settings.queue_windows // len(self._waiting), 1)
            # The oldest goes, since the sensor's later results cannot leave before it does.
            if len(waiting) > share and closed.profile.fallback:
                overflow = waiting.popleft()
            self._change.notify()
        if overflow:
            self._finish(sensor, overflow, hurry=True)

    def _work(self) -> None:
        while self._do_next_job():  # A call each, so that an idle worker holds no old profile
            self._wake()

    def _do_next_job(self) -> bool:
        with self._change:
            self._change.wait_for(lambda: self._waiting or self._stopping)
            if self._stopping:
                return False
            sensor, waiting = self._waiting.popitem(last=False)
            job = waiting.popleft()
            if waiting:
                self._waiting[sensor] = waiting
        assert job.closed
        waited = time.monotonic() - job.closed.windows[0].closed_at
        self._finish(sensor, job, hurry=waited > self._settings.max_wait_s)
        return True

    def _finish(self, sensor: Sensor, job: _Job, hurry: bool) -> None:
        assert job.closed
        (job.decoded,) = self._decode(job.closed, hurry)
        self._progressed.append(sensor)

    def _decode(self, closed: ClosedBatch, hurry: bool = False) -> list[Decoded]:
        try:
            return decode(closed, closed.profile.fallback if hurry else None)
        except Exception:  # One window's fault must not end a run of months.
            log.exception("decoding failed under profile %s", closed.profile.name)
            self._counters.decode_errors.count += 1
            return as_lost(closed)
