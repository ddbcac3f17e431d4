"""Commits results' windows to the archive, on a thread of its own, before they are published.

A failing archive raises an alarm and lets results through, so live decoding never depends on it.
One that is merely slow holds them up, and so in the end the sensors.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from receiver.archive.checkpoints import Checkpoint
from receiver.archive.supervisor import Supervisor
from receiver.config.schema import Archive
from receiver.counters import DaemonCounters
from receiver.stream.results import Decoded

_BATCH_WINDOWS = 2048
_IDLE_S = 1.0
_STALL_S = 3.0
_WAIT_S = 20.0  # For the file to open, and to close

_Task = list[Decoded] | Checkpoint | None  # None is to stop.


class Archiver:
    """The thread that commits results to the archive, with its queues in and out."""

    def __init__(
        self,
        settings: Archive,
        run: int,
        counters: DaemonCounters,
        wake: Callable[[], None],
    ) -> None:
        self.supervisor = Supervisor(settings, run, counters)
        self.backlog = 0  # Submitted and not yet collected
        self.is_saving = False  # A checkpoint is on its way.
        self._wake = wake
        self._inbox: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._outbox: deque[list[Decoded]] = deque()
        self._busy_since: float | None = None
        self._opened = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._thread.start()
        self._opened.wait(_WAIT_S)

    def use_caps(self, settings: Archive) -> None:
        self.supervisor.settings = self.supervisor.settings.with_caps_of(settings)

    def submit(self, results: list[Decoded]) -> None:
        self.backlog += len(results)
        self._inbox.put(results)

    def save(self, checkpoint: Checkpoint) -> None:
        """After all that has been submitted."""
        self.is_saving = True
        self._inbox.put(checkpoint)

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
        self._do([])
        self._opened.set()
        for task in self._tasks():
            self._do(task)
        self.supervisor.close()

    def _do(self, task: list[Decoded] | Checkpoint) -> None:
        self._busy_since = time.monotonic()
        if isinstance(task, Checkpoint):
            self.supervisor.save(task)
            self.is_saving = False
        else:
            self.supervisor.write(task)
            if task:
                self._outbox.append(task)
                self._wake()
        self._busy_since = None

    def _tasks(self) -> Iterator[list[Decoded] | Checkpoint]:
        """Results that wait are joined: one window when the load is light, and else thousands."""
        results: list[Decoded] = []
        while True:
            try:
                task = self._inbox.get(timeout=_IDLE_S)
            except queue.Empty:
                task = []
            if isinstance(task, list):
                results += task
                if len(results) < _BATCH_WINDOWS and not self._inbox.empty():
                    continue
            yield results
            results = []
            if task is None:
                return
            if isinstance(task, Checkpoint):
                yield task
