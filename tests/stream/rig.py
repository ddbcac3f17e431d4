"""The stream in memory, with a clock that the test turns."""

import functools

import numpy as np
import orjson

from receiver.config.matrices import load_sensing
from receiver.config.schema import Limits, Profile
from receiver.stream.assembler import Assembler
from receiver.stream.profiles import LoadedProfile
from receiver.stream.results import decode
from tests.frames import parsed
from tests.support import SMALL, Published


@functools.cache
def loaded(**changes):
    settings = Profile(**SMALL | changes)
    profile = LoadedProfile("default", settings, load_sensing(settings))
    profile.prepare_fallback()
    return profile


class Rig:
    def __init__(self, *profiles, **limits):
        self.assembler = Assembler(profiles or [loaded()], Limits(**limits))
        self.now = 0.0
        self.closed = []
        self._decoded = []

    def feed(self, frames):
        return self._publish(self.assembler.ingest(parsed(frames), self.now))

    def wait(self, seconds):
        self.now += seconds
        return self._publish(self.assembler.expire(self.now))

    def finish(self):
        return self._publish(self.assembler.finish())

    def take_decoded(self):
        """All since the last call, as the archive and the publisher would get them."""
        decoded = self._decoded
        self._decoded = []
        self.closed.clear()
        return decoded

    def report(self, sensor=1):
        return self.assembler.sensors[sensor].report(self.now)

    @property
    def counts(self):
        pairs = self.assembler.counters.input_frames.by_value().items()
        return {verdict: count for verdict, count in pairs if count}

    def _publish(self, batches):
        batches = list(batches)
        self.closed += batches
        decoded = [each for closed in batches for each in decode(closed)]
        self._decoded += decoded
        for each in decoded:
            each.window.sensor.note_published(each.result, self.now)
        return [
            Published(
                each.window.sensor.topic,
                orjson.loads(orjson.dumps(each.result)),
                np.frombuffer(each.samples, "<f4"),
            )
            for each in decoded
        ]


def column(results, *keys):
    rows = [tuple(each.fields[key] for key in keys) for each in results]
    return rows if len(keys) > 1 else [value for (value,) in rows]
