"""From closed windows to subscribers: decode, archive, publish. It decides back-pressure."""

import time

from receiver.config.schema import Decoding
from receiver.daemon.archiver import Archiver
from receiver.daemon.publisher import Publisher
from receiver.daemon.scheduler import Scheduler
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

    def deliver(self) -> None:
        """Move on whatever is ready, without waiting."""
        results = self.scheduler.collect()
        if self.archiver:
            if results:
                self.archiver.submit(results)
            results = self.archiver.collect()
        if results:
            self.publisher.send_results(results)
