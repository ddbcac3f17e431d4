"""From closed windows to subscribers: decode, archive, publish. It decides back-pressure."""

import time
from collections.abc import Mapping

from receiver.archive.checkpoints import ArchiveProgress, Checkpointer
from receiver.config.schema import Decoding
from receiver.daemon.archiver import Archiver
from receiver.daemon.publisher import Publisher
from receiver.daemon.scheduler import Scheduler
from receiver.stream.health import Assessment
from receiver.stream.sensor import Sensor
from receiver.stream.window import ClosedBatch


class Pipeline:
    """Passes closed windows through the scheduler and the archiver to the publisher."""

    def __init__(
        self,
        settings: Decoding,
        scheduler: Scheduler,
        archiver: Archiver | None,
        publisher: Publisher,
    ) -> None:
        self.scheduler = scheduler
        self.archiver = archiver
        self.publisher = publisher
        self._most_depth = 2 * settings.queue_windows
        self._checkpointer = Checkpointer()
        self._last_place: int | None = None

    @property
    def first_place(self) -> int | None:
        return self.archiver.supervisor.first_place if self.archiver else None

    @property
    def last_place(self) -> int | None:
        """Of the latest result that was published, in this run or an earlier one."""
        first = self.first_place
        return self._last_place or (first and first - 1)

    @property
    def depth(self) -> int:
        """The windows that are submitted and not yet published."""
        return self.scheduler.depth + (self.archiver.backlog if self.archiver else 0)

    @property
    def is_saturated(self) -> bool:
        """While it is, no more windows should be closed."""
        return self.depth >= self._most_depth

    def submit(self, closed: ClosedBatch) -> None:
        now = time.monotonic()
        for window in closed.windows:
            window.closed_at = now
        self.scheduler.submit(closed)

    def deliver(self, now: float) -> None:
        """Move on whatever is ready, without waiting. `now` is the stream's time."""
        results = self.scheduler.collect()
        if self.archiver:
            if results:
                self.archiver.submit(results)
            results = self.archiver.collect()
        if results:
            self.publisher.send_results(results)
            self._last_place = results[-1].result.place
            for decoded in results:
                decoded.window.sensor.note_published(decoded.result, now)

    def save_state(
        self, sensors: Mapping[Sensor, Assessment], now: float, is_last: bool = False
    ) -> None:
        """Have the archive keep what a restart must know of the sensors, if that is due."""
        archiver = self.archiver
        last_place = self.last_place
        if archiver and last_place is not None and (is_last or not archiver.is_saving):
            supervisor = archiver.supervisor
            progress = ArchiveProgress(supervisor.openings, last_place, supervisor.unbroken_from)
            if checkpoint := self._checkpointer.review(sensors, progress, now, is_last):
                archiver.save(checkpoint)
