"""The daemon's real stream, pipeline, archive and alarms, and replay, in one thread.

What the daemon does with threads and sockets is done here by stand-ins, which wait as those may.
"""

import contextlib
import logging
import sqlite3
from collections import deque
from math import inf
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from receiver.archive.checkpoints import Checkpoint
from receiver.archive.reader import Reader
from receiver.archive.replay import replay
from receiver.archive.restart_state import restore
from receiver.archive.supervisor import Supervisor
from receiver.archive.timeline import timeline
from receiver.config.schema import Archive, Decoding, Limits
from receiver.daemon.alarms import SignalAlarms
from receiver.daemon.pipeline import Pipeline
from receiver.stream.assembler import Assembler
from receiver.stream.results import decode
from tests.frames import parsed
from tests.simulation.model import Name, Seen
from tests.simulation.sensors import EPOCH, PROFILE
from tests.stream.rig import loaded


class Health(NamedTuple):
    state: str
    is_silent: bool
    has_alarm: bool


class Workers:
    """In place of the scheduler. While they are slow, one sensor's results wait."""

    depth = 0

    def __init__(self):
        self.slow_for = None
        self._waiting = []

    def submit(self, closed):
        self._waiting += decode(closed)

    def collect(self):
        ready = [each for each in self._waiting if each.result.sensor != self.slow_for]
        self._waiting = [each for each in self._waiting if each.result.sensor == self.slow_for]
        return ready


class Disk:
    """In place of the archiver's thread. While it is stalled, all its tasks wait."""

    backlog = 0

    def __init__(self, supervisor):
        self.supervisor = supervisor
        self.is_stalled = False
        self._tasks = deque()
        self.submit = self.save = self._tasks.append
        supervisor.write([])

    @property
    def is_saving(self):
        return any(isinstance(each, Checkpoint) for each in self._tasks)

    def collect(self):
        results = []
        while self._tasks and not self.is_stalled:
            if isinstance(task := self._tasks.popleft(), Checkpoint):
                self.supervisor.save(task)
            else:
                self.supervisor.write(task)
                results += task
        return results


class Gateway:
    def __init__(self, folder, rng, on_published):
        self.now = 0.0  # By the wall
        self.path = folder / "a.db"
        self.run = 0
        self._rng = rng
        self._on_published = on_published

    @contextlib.contextmanager
    def running(self):
        """With small logs, which are quick to make, and in most lives frequent checkpoints."""
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: EPOCH + self.now)
        often = {"_MOST_ROWS": self._rng.choice([1, 5, 4096]), "_SOONEST_S": 0}
        logging.disable(logging.ERROR)
        with (
            contextlib.ExitStack() as stack,
            mock.patch("receiver.archive.supervisor.time", clock),
            mock.patch("receiver.archive.disk_budget._MOST_LOG_BYTES", 1 << 16),
            mock.patch.multiple("receiver.archive.checkpoints", **often),
        ):
            stack.callback(logging.disable, logging.NOTSET)
            stack.callback(self.kill)
            yield

    @property
    def is_stalled(self):
        return self._disk.is_stalled or self._workers.slow_for is not None

    @property
    def status(self):
        pipeline = self._pipeline
        return {"run": self.run, "first_place": pipeline.first_place, "place": pipeline.last_place}

    def start(self):
        self.run += 1
        self._assembler = Assembler([loaded(**PROFILE)], Limits())
        self._disk = Disk(Supervisor(Archive(self.path), self.run, self._assembler.counters))
        self._workers = Workers()
        self._clock_s = restore(self.path, self._assembler, None, EPOCH + self.now)
        self._pipeline = Pipeline(Decoding(), self._workers, self._disk, self)
        self._alarms = SignalAlarms(self._assembler)
        self._review()

    def stop(self):
        self.end_stall()
        self._submit(self._assembler.finish())
        self._review(is_last=True)
        self._disk.supervisor.close()

    def kill(self):
        self._disk.supervisor._close_store()

    def spoil_summary(self):
        with contextlib.closing(sqlite3.connect(self.path)) as other:
            other.executescript("UPDATE ledgers SET state = '[]'")

    def stall(self, sensor):
        """The archive; or the decoding of one sensor, which the others then pass."""
        if self._rng.random() < 0.5:
            self._disk.is_stalled = True
        else:
            self._workers.slow_for = sensor

    def end_stall(self):
        self._disk.is_stalled = False
        self._workers.slow_for = None
        self._submit([])

    def feed(self, frames):
        """In batches of any size."""
        while frames:
            count = self._rng.choice([1, 3, len(frames), len(frames)])
            self._submit(self._assembler.ingest(parsed(frames[:count]), self._clock_s))
            frames = frames[count:]

    def wait(self, seconds):
        for step in (2.5, 2.5, 2.5, inf):
            if step := min(step, seconds):
                seconds -= step
                self.now += step
                self._clock_s += step
                self._submit(self._assembler.expire(self._clock_s))
                self._review()

    def send_results(self, results):
        """In place of the publisher."""
        for each in results:
            each.result.run = self.run
            bits, received = (int.from_bytes(part, "little") for part in each.packed_rows())
            self._on_published(Seen(each.result, each.samples, bits, received, EPOCH + self.now))

    def replay(self, sensor, since):
        with contextlib.closing(Reader(self.path)) as reader:
            listing = reader.listing(sensor)
            profiles = {each: reader.profile(each) for each in set(listing["profile"].tolist())}
            positions = timeline(reader, listing, listing["archived_at"] >= since)
            return [
                (Name(sensor, *each.position[:3]), each.samples if each.result else None)
                for each in replay(reader, positions, profiles, True, None)
            ]

    def _submit(self, batches):
        for closed in batches:
            self._pipeline.submit(closed)
        self._pipeline.deliver(self._clock_s)

    def _review(self, is_last=False):
        found = self._assembler.sensor_table.assess(self._clock_s)
        self.alarms = " ".join(self._alarms.review(found, self._clock_s))
        self.health = {
            sensor.id: Health(each.state.value, each.is_silent, str(sensor.id) in self.alarms)
            for sensor, each in found.items()
        }
        self._pipeline.save_state(found, self._clock_s, is_last)
        self._pipeline.deliver(self._clock_s)
