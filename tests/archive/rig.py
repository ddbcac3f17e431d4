"""A daemon's stream and archive in one thread, with a clock that the test turns."""

import contextlib
import secrets
from unittest import mock

from receiver.archive.checkpoints import ArchiveProgress, Checkpointer
from receiver.archive.reader import Reader
from receiver.archive.restart_state import restore
from receiver.archive.supervisor import Supervisor
from receiver.config.schema import Archive
from tests.frames import frame, measured
from tests.stream.rig import Rig

_, BITS = measured()


def results_of(rig, numbers):
    rig.feed([frame(BITS, window=each) for each in numbers])
    return rig.take_decoded()


def stored_numbers(path):
    with contextlib.closing(Reader(path)) as reader:
        return reader.listing()["number"].tolist()


class Gateway(Rig):
    """One run of a daemon, which begins with what the archive at `path` knows."""

    def __init__(self, path, *profiles, sensors=100, described=None, epoch=1e9, **settings):
        super().__init__(*profiles, sensors=sensors)
        self.counters = self.assembler.counters
        self.run = secrets.randbits(53)
        self.supervisor = Supervisor(Archive(path, **settings), self.run, self.counters)
        self.count = 0  # Of the windows that `write` has made
        self.archived = []  # The latest results, with their places
        self._epoch = epoch
        self._checkpointer = Checkpointer()
        self._archive([])
        self.now = restore(path, self.assembler, described, epoch)

    @property
    def alarms(self):
        return " ".join(self.supervisor.alarms)

    @property
    def last_place(self):
        return self.supervisor._next_place - 1

    def write(self, windows, seconds=0):
        """So many more windows of sensor 1, with a pause before each 500. Returns the alarms."""
        for start in range(self.count, self.count + windows, 500):
            numbers = range(start, min(start + 500, self.count + windows))
            self.now += seconds
            self.feed([frame(BITS, window=each) for each in numbers])
        self.count += windows
        return self.alarms

    def wait(self, seconds):
        published = super().wait(seconds)
        self.save_state()
        return published

    def save_state(self, is_last=False):
        supervisor = self.supervisor
        progress = ArchiveProgress(supervisor.openings, self.last_place, supervisor.unbroken_from)
        found = self.assembler.sensor_table.assess(self.now)
        if checkpoint := self._checkpointer.review(found, progress, self.now, is_last):
            with self._clock():
                supervisor.save(checkpoint)

    def stop(self):
        self.finish()
        self.save_state(is_last=True)
        with self._clock():
            self.supervisor.close()

    def kill(self):
        self.supervisor._close_store()

    def _publish(self, batches):
        published = super()._publish(batches)
        self._archive(self.take_decoded())
        return published

    def _archive(self, decoded):
        with self._clock():
            self.supervisor.write(decoded)
        for each in decoded:
            each.result.run = self.run
        self.archived = decoded

    def _clock(self):
        clock = mock.Mock(monotonic=lambda: self.now, time=lambda: self._epoch + self.now)
        return mock.patch("receiver.archive.supervisor.time", clock)
