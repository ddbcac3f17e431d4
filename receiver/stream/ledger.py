"""Which windows a sensor has sent, in bounded memory, whatever numbers its frames carry.

Theory of operation. A window's key is its boot and number on one line of integers, with boots far
apart. The ledger keeps the keys that it has seen as sorted runs of consecutive keys. An orderly
sensor needs one run a boot, and each new window only moves that run's end.

The space between two runs of one boot is a gap. Its windows may be late rather than lost, so
nothing is done until `settle` finds it old enough. The later run must also be credible: a single
frame with a wild number makes a stray run, and believing it would write off windows that the sensor
has yet to send. A small gap is then closed by joining its runs, and its keys are announced as lost.
A large one is only counted, and stays open.

When there are too many runs, the stray and the long unused ones are forgotten.
"""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

BOOT_SHIFT = 33  # One bit more than a number needs, so that no run spans two boots
MAX_ANNOUNCED = 256  # In one settlement; an outage of days must not become a flood of messages.

_BEYOND_ALL_KEYS = 1 << 80
_start = attrgetter("start")


@dataclass(slots=True, eq=False)
class Run:
    start: int
    end: int  # One past the last key
    born_at: float
    used_at: float
    frames: int = 0
    gap_settled: bool = False  # Whether the gap just before it has been counted

    @property
    def boot(self) -> int:
        return self.start >> BOOT_SHIFT

    @property
    def is_credible(self) -> bool:
        """One frame alone may be wild."""
        return self.frames > 1 or self.end - self.start > 1


class Settlement(NamedTuple):
    missing: int  # Windows of which no frame came
    announce: list[int]  # The keys of those that are now closed for good
    undecided: bool  # Some gap is still too young to judge


class Ledger:
    __slots__ = ("_latest", "_next_start", "_runs", "boots", "has_gaps")

    def __init__(self) -> None:
        self.boots = 0
        self.has_gaps = False
        self._runs: list[Run] = []
        # The run used last, and the start of the one after it: the usual key needs no more.
        self._latest = Run(-2, -1, 0, 0)
        self._next_start = _BEYOND_ALL_KEYS

    def admit(self, key: int, now: float, most_runs: int) -> Run | None:
        """Record a key and return its run, or None if it was seen before."""
        run = self._latest
        if key == run.end and key + 1 < self._next_start:
            run.end = key + 1
            run.used_at = now
            return run

        index = bisect_right(self._runs, key, key=_start)
        if index and key < self._runs[index - 1].end:
            return None
        neighbours = self._runs[max(index - 1, 0) : index + 1]
        if any(each.boot == key >> BOOT_SHIFT for each in neighbours):
            self.has_gaps = True
        else:
            self.boots += 1
        run = self._insert(index, Run(key, key + 1, now, now))
        run.used_at = now
        if len(self._runs) > most_runs:
            self._forget(most_runs * 3 // 4, run)
        self._point_at(run)
        return run

    def settle(self, older_than: float) -> Settlement:
        """Give up on the gaps that credible later frames revealed before `older_than`."""
        missing = 0
        announce: list[int] = []
        undecided = False
        self.has_gaps = False
        kept = self._runs[:1]
        for index, run in enumerate(self._runs[1:], start=1):
            before = kept[-1]
            gap = run.start - before.end
            if run.boot != before.boot or run.gap_settled:
                kept.append(run)
            elif run.born_at > older_than or not self._is_real_gap(before, index):
                self.has_gaps = True
                undecided = undecided or run.born_at > older_than
                kept.append(run)
            elif len(announce) + gap <= MAX_ANNOUNCED:
                missing += gap
                announce += range(before.end, run.start)
                before.end = run.end
                before.used_at = max(before.used_at, run.used_at)
            else:  # Counted but left open, in case the far side proves wild after all.
                missing += gap
                run.gap_settled = True
                kept.append(run)
        self._runs = kept
        self._point_at(max(kept, key=attrgetter("used_at")))
        return Settlement(missing, announce, undecided)

    def _insert(self, index: int, run: Run) -> Run:
        """Returns the run that it is part of, once joined to any neighbour that it touches."""
        runs = self._runs
        runs.insert(index, run)
        if index + 1 < len(runs) and runs[index + 1].start == run.end:
            after = runs.pop(index + 1)
            run.born_at = after.born_at
            run.end = after.end
        if index and runs[index - 1].end == run.start:
            runs[index - 1].end = runs.pop(index).end
            return runs[index - 1]
        return run

    def _is_real_gap(self, before: Run, index: int) -> bool:
        """Whether the runs on both sides of the gap, `before` and run `index`, can be believed."""
        run = self._runs[index]
        later = self._runs[index + 1 : index + 2]
        is_followed = any(each.start - run.end <= MAX_ANNOUNCED for each in later)
        is_small = run.start - before.end <= MAX_ANNOUNCED
        return (run.is_credible or is_followed) and (is_small or before.is_credible)

    def _forget(self, keep: int, newest: Run) -> None:
        """Stray runs go first, and then those unused for longest."""
        ranked = sorted(self._runs, key=lambda run: (run is newest, run.is_credible, run.used_at))
        forgotten = set(ranked[:-keep])
        survivors = []
        after_hole = False
        for run in self._runs:
            if run not in forgotten:
                # The windows of a forgotten run did come, so the hole that it leaves is no gap.
                run.gap_settled |= after_hole
                survivors.append(run)
            after_hole = run in forgotten
        self._runs = survivors

    def _point_at(self, run: Run) -> None:
        index = bisect_right(self._runs, run.start, key=_start)
        self._latest = run
        is_last = index == len(self._runs)
        self._next_start = _BEYOND_ALL_KEYS if is_last else self._runs[index].start
