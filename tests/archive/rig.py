"""A daemon's stream and archive in one thread, with a clock that the test turns."""

import contextlib
from unittest import mock

from receiver.archive.reader import Reader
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
        return reader.listing(None, 0, 1e18)["number"].tolist()


class Gateway(Rig):
    """One run of a daemon, which begins with what the archive at `path` knows."""

    def __init__(self, path, *profiles, sensors=100, **settings):
        super().__init__(*profiles, sensors=sensors)
        self.counters = self.assembler.counters
        self.supervisor = Supervisor(Archive(path, **settings), sensors, self.counters)
        self.count = 0  # Of the windows that `write` has made
        self._archive([])
        self.assembler.restore(self.supervisor.saved_sensors, self.now)

    @property
    def alarms(self):
        return " ".join(self.supervisor.alarms)

    def write(self, windows, seconds=0):
        """So many more windows of sensor 1, with a pause before each 500. Returns the alarms."""
        for start in range(self.count, self.count + windows, 500):
            numbers = range(start, min(start + 500, self.count + windows))
            self.now += seconds
            self.feed([frame(BITS, window=each) for each in numbers])
        self.count += windows
        return self.alarms

    def stop(self):
        self.finish()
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

    def _clock(self):
        clock = mock.Mock(monotonic=lambda: self.now, time=lambda: 1e9 + self.now)
        return mock.patch("receiver.archive.supervisor.time", clock)
