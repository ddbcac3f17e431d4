"""The real stream, archive, replay and relay logic, in one thread, under a clock that is turned."""

import contextlib
import logging
import sqlite3
from math import inf
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from receiver.archive.reader import Reader
from receiver.archive.replay import replay
from receiver.archive.supervisor import Supervisor
from receiver.archive.timeline import timeline
from receiver.config.schema import Archive, Config, Limits, Profile
from receiver.daemon.alarms import SignalAlarms
from receiver.daemon.publisher import Publisher
from receiver.relay.symbols import Format
from receiver.relay.translator import Translator
from receiver.stream.assembler import Assembler
from receiver.stream.results import decode
from tests.frames import parsed
from tests.simulation.model import Name, Seen
from tests.simulation.sensors import EPOCH, PROFILE
from tests.stream.rig import loaded

CONFIG = Config(None, profiles={"default": Profile(**PROFILE)})


class Health(NamedTuple):
    is_silent: bool
    has_alarm: bool


class Relay:
    def __init__(self, gateway, lag_s=0):
        self._lag_s = lag_s
        self._gateway = gateway
        self._frames = []
        self.restart()

    def restart(self):
        self.flush()
        self._translator = Translator(CONFIG, Format())

    def hear(self, packet):
        self._frames += self._translator.translate(
            None, packet, EPOCH + self._gateway.now + self._lag_s
        )

    def add(self, frame):
        self._frames.append(frame)

    def break_connection(self):
        """Nothing is sent again."""

    def flush(self):
        if self._frames:
            self._gateway.feed(self._frames)
        self._frames = []


class Gateway:
    def __init__(self, folder, rng, on_published):
        self.now = 0.0
        self.is_stalled = False
        self._path = folder / "a.db"
        self._on_published = on_published

    @contextlib.contextmanager
    def running(self):
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: EPOCH + self.now)
        logging.disable(logging.ERROR)
        try:
            with (
                mock.patch("receiver.archive.supervisor.time", clock),
                mock.patch("receiver.archive.disk_budget._MOST_LOG_BYTES", 1 << 16),
            ):
                yield
        finally:
            logging.disable(logging.NOTSET)
            self.kill()

    def start(self):
        self._assembler = Assembler([loaded(**PROFILE)], Limits())
        self._supervisor = Supervisor(Archive(self._path), 100, self._assembler.counters)
        self._supervisor.write([])
        self._assembler.restore(self._supervisor.saved_sensors, self.now)
        self._alarms = SignalAlarms(self._assembler.counters)
        self._waiting = []
        self.is_stalled = False

    def stop(self):
        self.end_stall()
        self._submit(self._assembler.finish())
        self._supervisor.close()

    def kill(self):
        self._supervisor._close_store()

    def spoil_summary(self):
        with contextlib.closing(sqlite3.connect(self._path)) as other:
            other.executescript("UPDATE sensors SET runs = '[]'")

    def stall(self):
        self.is_stalled = True

    def end_stall(self):
        self.is_stalled = False
        self._submit([])

    def feed(self, frames):
        self._submit(self._assembler.ingest(parsed(frames), self.now))

    def wait(self, seconds):
        for step in (2.5, 2.5, 2.5, inf):
            if step := min(step, seconds):
                seconds -= step
                self.now += step
                self._submit(self._assembler.expire(self.now))
                self.health()

    def health(self):
        sensors = self._assembler.sensors.values()
        alarms = self.alarms = " ".join(self._alarms.review(sensors, self.now))
        return {
            each.id: Health(each.is_silent(self.now, 60), str(each.id) in alarms)
            for each in sensors
        }

    def toggle_subscriber(self):
        """No subscriber can resume."""

    def check_subscriber(self, published):
        """No subscriber can resume."""

    def replay(self, sensor, since):
        with contextlib.closing(Reader(self._path)) as reader:
            listing = reader.listing(sensor, since, inf)
            profiles = {each: reader.profile(each) for each in set(listing["profile"].tolist())}
            return [
                (Name(sensor, *each.position[:3]), each.samples if each.result else None)
                for each in replay(reader, timeline(reader, listing), profiles, True, None)
            ]

    def _submit(self, batches):
        self._waiting += [each for closed in batches for each in decode(closed)]
        if self._waiting and not self.is_stalled:
            results = self._waiting
            self._waiting = []
            self._supervisor.write(results)
            Publisher(None, self._assembler.counters).count(results)
            for each in results:
                bits, received = (int.from_bytes(part, "little") for part in each.packed_rows())
                self._on_published(
                    Seen(each.result, each.samples, bits, received, EPOCH + self.now)
                )
