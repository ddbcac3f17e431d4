"""Commits results' windows to the archive, on a thread of its own, before they are published.

A failing archive raises an alarm and lets results through, so live decoding never depends on it.
One that is merely slow holds them up, and so in the end the sensors.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable

from receiver.archive.supervisor import Supervisor
from receiver.config.schema import Archive
from receiver.counters import DaemonCounters
from receiver.stream.results import Decoded
from receiver.stream.sensor import SavedSensor

_BATCH_WINDOWS = 2048
_IDLE_S = 1.0
_STALL_S = 3.0
_WAIT_S = 20.0  # For the file to open, and to close


class Archiver:
    """The thread that commits results to the archive, with its queues in and out."""

    def __init__(
        self,
        settings: Archive,
        most_sensors: int,
        counters: DaemonCounters,
        wake: Callable[[], None],
    ) -> None:
        self.supervisor = Supervisor(settings, most_sensors, counters)
        self.backlog = 0  # Submitted and not yet collected
        self._wake = wake
        self._inbox: queue.SimpleQueue[list[Decoded] | None] = queue.SimpleQueue()
        self._outbox: deque[list[Decoded]] = deque()
        self._busy_since: float | None = None
        self._opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._thread.start()
        self._opened.wait(_WAIT_S)

    def take_saved_sensors(self) -> list[SavedSensor]:
        sensors = self.supervisor.saved_sensors
        self.supervisor.saved_sensors = []
        return sensors

    def use_caps(self, settings: Archive) -> None:
        self.supervisor.settings = self.supervisor.settings.with_caps_of(settings)

    def submit(self, results: list[Decoded]) -> None:
        self.backlog += len(results)
        self._inbox.put(results)

    def collect(self) -> list[Decoded]:
        """The results that may now be published, in the order of submission."""
        results: list[Decoded] = []
        while self._outbox:
            results += self._outbox.popleft()
        self.backlog -= len(results)
        return results

    def alarms(self, now: float) -> list[str]:
        since = self._busy_since
        if since is not None and now - since > _STALL_S:
            stall = f"the archive's disk has stalled for {now - since:.0f} s; results wait for it"
            return [*self.supervisor.alarms, stall]
        return list(self.supervisor.alarms)

    def close(self) -> None:
        self._inbox.put(None)
        self._thread.join(_WAIT_S)

    def _run(self) -> None:
        self._write([])
        self._opened.set()
        while self._write(self._next_batch()):
            pass
        self.supervisor.close()

    def _write(self, results: list[Decoded] | None) -> bool:
        """Returns whether to go on."""
        if results is None:
            return False
        self._busy_since = time.monotonic()
        self.supervisor.write(results)
        self._busy_since = None
        if results:
            self._outbox.append(results)
            self._wake()
        return True

    def _next_batch(self) -> list[Decoded] | None:
        """Whatever is waiting: one window when the load is light, thousands when it is heavy."""
        try:
            results = self._inbox.get(timeout=_IDLE_S)
        except queue.Empty:
            return []
        while results is not None and len(results) < _BATCH_WINDOWS and not self._inbox.empty():
            if (more := self._inbox.get()) is None:
                self._inbox.put(None)
                break
            results = results + more
        return results
