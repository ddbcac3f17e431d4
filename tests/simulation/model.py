"""What must have been published, given what the sensors made and what of it came.

- Every window that came is published, under a name that no other has, and again only with more
  bits.
- No window that came stays `lost`, and no gap is invented.
- Replay, and a subscriber that resumes, give the live order, names and samples.
- A sound sensor raises no alarm, a broken one does, and a restart changes no sensor's health.

The lives leave out, or the model excuses, the limits in docs/results.md: a lone frame after a
reboot that keeps the boot id, a kill within the deadline of such a reboot, and repeats that only an
invented time could tell from a reboot. Nor is a new series asked for where all windows that would
show the reboot were lost.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from tests.simulation.sensors import BITS


class ViolationError(AssertionError):
    """The product did what the model forbids."""


def require(condition, *what):
    if not condition:
        raise ViolationError(" ".join(map(str, what)))


class Name(NamedTuple):
    sensor: int
    boot: int
    series: int
    number: int


class Seen(NamedTuple):
    """A result, as a subscriber to `bits/` sees it."""

    result: object
    samples: bytes
    bits: int
    received: int
    archived_at: float

    @property
    def name(self):
        result = self.result
        return Name(result.sensor, result.boot, result.series, result.window)


class Model:
    def __init__(self):
        self.published = []
        self.best = {}  # The latest result of each name, in the order of their first
        self.name_of = {}  # Of each window that has had a result with bits
        self.may_have_mixed_series = set()  # Sensors; a window filed in the wrong one leaves a gap.
        self._window_of = {}
        self._namesakes = defaultdict(list)

    def note_made(self, made):
        self._namesakes[made.sensor.id, made.boot, made.number].append(made)

    def published_rows(self, made):
        return self.best[self.name_of[made]].received if made in self.name_of else 0

    def note_published(self, seen):
        name = seen.name
        earlier = self.best.get(name)
        has_more_bits = not earlier or seen.received.bit_count() > earlier.received.bit_count()
        require(has_more_bits, name, "was published again, with no more bits")
        require(seen.result.supersedes == bool(earlier), name, "has the wrong `supersedes`")
        self.published.append(seen)
        self.best[name] = seen
        if seen.received:
            made = self._source_of(seen)
            require(self.name_of.setdefault(made, name) == name, made, "has a second name,", name)
            require(self._window_of.setdefault(name, made) is made, name, "names two windows")
            habits = made.sensor.habits
            # A reboot shows only if some of its windows come that have namesakes.
            if not (habits.keeps_boot_id and (habits.is_lossy or made.sensor.has_lost_frames)):
                series = made.life if habits.keeps_boot_id else 0
                require(name.series == series, made, "is in series", name.series)

    def check_the_end(self):
        empty = Counter(
            (name.sensor, name.boot, name.number)
            for name, seen in self.best.items()
            if not seen.received and name.sensor not in self.may_have_mixed_series
        )
        for key, namesakes in self._namesakes.items():
            for made in namesakes:
                require(
                    not made.due & ~self.published_rows(made), made, "came, and is not published"
                )
            empty[key] -= sum(made not in self.name_of for made in namesakes)
        require(not +empty, "these gaps are invented:", list(+empty))

    def check_replay(self, sensor, replayed, since):
        """`replayed` has a name, and the samples or None, for each place in the output."""
        names = [name for name in self.best if name.sensor == sensor]
        series = list(dict.fromkeys(name[:3] for name in names))
        names = [name for name in names if self.best[name].archived_at >= since]
        names.sort(key=lambda name: (series.index(name[:3]), name.number))
        found = [(name, samples) for name, samples in replayed if samples is not None]
        live = [(name, self.best[name].samples) for name in names]
        require([name for name, _ in found] == names, "replay has another order, or other names")
        require(found == live, "replay has other samples")
        for name, samples in replayed:
            require(samples is not None or name not in self.best, "replay invents the gap", name)

    def _source_of(self, seen):
        name = seen.name
        for made in self._namesakes[name.sensor, name.boot, name.number]:
            if BITS[made.signal] & seen.received == seen.bits and made.mean == seen.result.mean:
                return made
        raise ViolationError(f"{name} is no window that was made, or a blend of two")
