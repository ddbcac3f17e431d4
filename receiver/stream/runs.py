"""The window numbers that a sensor has used, and the gaps between them, in bounded memory.

Theory of operation. The keys that have been seen (`identity.py`) are kept as sorted runs of
consecutive keys. An orderly sensor needs one run a boot, and each new window only moves its end.

The space between two runs of one boot is a gap. Its windows may be late rather than lost, so
nothing is done until `settle` finds it old enough. The later run must also be credible: a single
frame with a wild number makes a stray run, and believing it would write off windows that the sensor
has yet to send. A small gap is then closed by joining its runs, and its keys are announced as lost.
A large one is only counted, and stays open.

When there are too many runs, the stray and the long unused ones are forgotten.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from receiver.stream.identity import BOOT_SHIFT

MAX_ANNOUNCED = 256  # Of one gap; an outage of days must not become a flood of messages.

_BEYOND_ALL_KEYS = 1 << 256
_start = attrgetter("start")


@dataclass(slots=True, eq=False)
class Run:
    """Consecutive windows of one boot, all of which have been seen."""

    start: int
    end: int  # One past the last key
    born_at: float
    used_at: float
    frames: int = 0
    gap_settled: bool = False  # Whether the gap just before it has been counted
    has_whole_window: bool = False

    @property
    def boot(self) -> int:
        return self.start >> BOOT_SHIFT

    @property
    def is_credible(self) -> bool:
        """One frame alone may be wild."""
        return self.frames > 1 or self.end - self.start > 1


class Settlement(NamedTuple):
    """The gaps that one look at the runs has given up on."""

    small_gaps: list[range]  # The keys of windows of which no frame came, to be announced
    large_gaps: list[range]  # Likewise, but only to be counted
    undecided: bool  # Some gap is still too young to judge
    has_more: bool  # Some gap is due, and left for the next call, so that each stays small.


class Runs:
    """The keys that one sensor has used, as sorted runs, from which its gaps follow."""

    __slots__ = ("_latest", "_next_start", "boots", "has_gaps", "runs")

    def __init__(self, runs: Iterable[Run] = ()) -> None:
        self.runs = sorted(runs, key=_start)
        self.boots = min(len(self.runs), 1)  # Those that are given count as one.
        self.has_gaps = len(self.runs) > 1
        # The run used last, and the start of the one after it: the usual key needs no more.
        self._latest = Run(-2, -1, 0, 0)
        self._next_start = _BEYOND_ALL_KEYS

    def __contains__(self, key: int) -> bool:
        return self.holding(key) is not None

    def is_next(self, key: int) -> bool:
        """Whether it is unseen, and follows the run that was used last. Nearly all keys do."""
        return key == self._latest.end < self._next_start

    def holding(self, key: int) -> Run | None:
        index = bisect_right(self.runs, key, key=_start)
        return self.runs[index - 1] if index and key < self.runs[index - 1].end else None

    def is_near(self, key: int, reach: int) -> bool:
        """Whether some key within `reach` of this one has been seen."""
        index = bisect_right(self.runs, key + reach, key=_start)
        return index > 0 and key - reach < self.runs[index - 1].end

    def span(self, key: int) -> range:
        """From the first to the last key that has been seen of this one's boot and series."""
        zero = key >> BOOT_SHIFT << BOOT_SHIFT
        low = bisect_left(self.runs, zero, key=_start)
        high = bisect_left(self.runs, zero + (1 << BOOT_SHIFT), key=_start)
        return range(self.runs[low].start, self.runs[high - 1].end) if low < high else range(0)

    def without(self, keys: Iterable[int]) -> list[Run]:
        """A copy of the runs, as they would be if these keys had never been seen."""
        runs = [replace(run) for run in self.runs]
        for key in keys:
            index = bisect_right(runs, key, key=_start) - 1
            if index >= 0 and key < runs[index].end:
                before = replace(runs[index], end=key)
                after = replace(runs[index], start=key + 1, gap_settled=False)
                runs[index : index + 1] = [run for run in (before, after) if run.start < run.end]
        return runs

    def admit(self, key: int, now: float, most_runs: int) -> Run | None:
        """Record a key and return its run, or None if it was seen before."""
        run = self._latest
        if key == run.end and key + 1 < self._next_start:
            run.end = key + 1
            run.used_at = now
            return run

        index = bisect_right(self.runs, key, key=_start)
        if index and key < self.runs[index - 1].end:
            return None
        neighbours = self.runs[max(index - 1, 0) : index + 1]
        if any(each.boot == key >> BOOT_SHIFT for each in neighbours):
            self.has_gaps = True
        else:
            self.boots += 1
        run = self._insert(index, Run(key, key + 1, now, now))
        run.used_at = now
        if len(self.runs) > most_runs:
            self._forget(most_runs * 3 // 4, run)
        self._point_at(run)
        return run

    def settle(self, older_than: float) -> Settlement:
        """Give up on the gaps that credible later frames revealed before `older_than`."""
        small_gaps: list[range] = []
        large_gaps: list[range] = []
        announced = 0
        undecided = has_more = False
        self.has_gaps = False
        kept = self.runs[:1]
        for index, run in enumerate(self.runs[1:], start=1):
            before = kept[-1]
            gap = range(before.end, run.start)
            if run.boot != before.boot or run.gap_settled:
                kept.append(run)
            elif run.born_at > older_than or not self._is_real_gap(before, index):
                self.has_gaps = True
                undecided = undecided or run.born_at > older_than
                kept.append(run)
            elif len(gap) > MAX_ANNOUNCED:  # Left open, in case the far side proves wild after all
                large_gaps.append(gap)
                run.gap_settled = True
                kept.append(run)
            elif announced >= MAX_ANNOUNCED:
                self.has_gaps = has_more = True
                kept.append(run)
            else:
                small_gaps.append(gap)
                announced += len(gap)
                before.end = run.end
                before.used_at = max(before.used_at, run.used_at)
        self.runs = kept
        if kept:
            self._point_at(max(kept, key=attrgetter("used_at")))
        return Settlement(small_gaps, large_gaps, undecided, has_more)

    def _insert(self, index: int, run: Run) -> Run:
        """Returns the run that it is part of, once joined to any neighbour that it touches."""
        runs = self.runs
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
        run = self.runs[index]
        later = self.runs[index + 1 : index + 2]
        is_followed = any(each.start - run.end <= MAX_ANNOUNCED for each in later)
        is_small = run.start - before.end <= MAX_ANNOUNCED
        # Believing a wild frame before a large gap would only raise a counter.
        has_start = is_small or before.is_credible or before.has_whole_window
        return (run.is_credible or is_followed) and has_start

    def _forget(self, keep: int, newest: Run) -> None:
        """Stray runs go first, and then those unused for longest."""
        ranked = sorted(self.runs, key=lambda run: (run is newest, run.is_credible, run.used_at))
        forgotten = set(ranked[:-keep])
        survivors = []
        after_hole = False
        for run in self.runs:
            if run not in forgotten:
                # The windows of a forgotten run did come, so the hole that it leaves is no gap.
                run.gap_settled |= after_hole
                survivors.append(run)
            after_hole = run in forgotten
        self.runs = survivors

    def _point_at(self, run: Run) -> None:
        index = bisect_right(self.runs, run.start, key=_start)
        self._latest = run
        is_last = index == len(self.runs)
        self._next_start = _BEYOND_ALL_KEYS if is_last else self.runs[index].start
