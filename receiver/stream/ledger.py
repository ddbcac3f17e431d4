"""Which windows a sensor has sent, in bounded memory, whatever numbers its frames carry.

A window's key is its boot and number on one line of integers, with boots far apart. The keys seen
are kept as runs, so an orderly sensor needs one run a boot, and a wild number is just a stray run
that affects no other.
"""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

BOOT_SHIFT = 33
MAX_ANNOUNCED = 256  # In one settlement; an outage of days must not become a flood of messages.

_FAR = 1 << 80
_start = attrgetter("start")


@dataclass(slots=True, eq=False)
class Run:
    start: int
    end: int  # One past the last key
    born: float
    used: float
    frames: int = 0
    gap_settled: bool = False  # Whether the gap just before it has been counted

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
        self._runs: list[Run] = []
        self._latest, self._next_start = Run(-2, -1, 0, 0), _FAR
        self.boots = 0
        self.has_gaps = False

    def admit(self, key: int, now: float, most_runs: int) -> Run | None:
        """Record a key and return its run, or None if it was seen before."""
        run = self._latest
        if key == run.end and key + 1 < self._next_start:
            run.end, run.used = key + 1, now
            return run

        runs = self._runs
        index = bisect_right(runs, key, key=_start)
        if index and key < runs[index - 1].end:
            return None
        same_boot = [
            each for each in runs[max(index - 1, 0) : index + 1]
            if each.start >> BOOT_SHIFT == key >> BOOT_SHIFT
        ]  # fmt: skip
        self.boots += not same_boot
        self.has_gaps |= bool(same_boot)
        run = Run(key, key + 1, now, now)
        runs.insert(index, run)
        if index + 1 < len(runs) and runs[index + 1].start == run.end:
            run.born = runs[index + 1].born
            run.end = runs.pop(index + 1).end
        if index and runs[index - 1].end == key:
            runs[index - 1].end, run = runs.pop(index).end, runs[index - 1]
        run.used = now
        if len(runs) > most_runs:
            self._forget(most_runs * 3 // 4, run)
        self._point_at(run)
        return run

    def settle(self, older_than: float) -> Settlement:
        """Give up on the gaps that credible later frames revealed before `older_than`."""
        runs, missing, undecided = self._runs, 0, False
        announce: list[int] = []
        kept, self.has_gaps = runs[:1], False
        for index, run in enumerate(runs[1:], start=1):
            before, gap = kept[-1], run.start - kept[-1].end
            if run.start >> BOOT_SHIFT == before.start >> BOOT_SHIFT and not run.gap_settled:
                small = gap <= MAX_ANNOUNCED
                followed = (
                    index + 1 < len(runs) and runs[index + 1].start - run.end <= MAX_ANNOUNCED
                )
                credible = (run.is_credible or followed) and (small or before.is_credible)
                if not credible or run.born > older_than:
                    self.has_gaps, undecided = True, undecided or run.born > older_than
                elif len(announce) + gap <= MAX_ANNOUNCED:
                    missing += gap
                    announce += range(before.end, run.start)
                    before.end, before.used = run.end, max(before.used, run.used)
                    continue
                else:  # Counted but left open, in case the far side proves wild after all.
                    missing, run.gap_settled = missing + gap, True
            kept.append(run)
        self._runs = kept
        self._point_at(max(kept, key=attrgetter("used")))
        return Settlement(missing, announce, undecided)

    def _forget(self, keep: int, newest: Run) -> None:
        """Stray runs go first, and then those unused for longest."""
        ranked = sorted(self._runs, key=lambda run: (run is newest, run.is_credible, run.used))
        forgotten = set(ranked[:-keep])
        survivors, after_hole = [], False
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
        self._next_start = self._runs[index].start if index < len(self._runs) else _FAR
