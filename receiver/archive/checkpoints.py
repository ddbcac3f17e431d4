"""Decides when the sensors' ledgers and health are saved, and takes the copies. It does no I/O.

Ledgers are large, and the archive's rows can bring them up to date. So they are saved seldom, all
together, as of one row. The stream runs ahead of the archive, so the copies then wait until every
window in them has been published: a kill must not leave one known that never was.

Health is small, and rows do not show all of it. So it is saved whenever it changes.
"""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import orjson

from receiver.stream.health import REJECTED, Assessment
from receiver.stream.ledger import Snapshot
from receiver.stream.sensor import Sensor

CLOCK_S = 60.0  # How often the stream's clock is saved, if nothing else is

_LEAST_ROWS = 4096  # Ledgers are saved after so many rows, and more for more sensors.
_ROWS_A_SENSOR = 256
_MOST_ROWS = 100_000  # More would delay the next start.
_SOONEST_S = 5.0
_LATEST_S = 600.0


class ArchiveProgress(NamedTuple):
    """How far the archive has got."""

    opening: int  # Counts the times that it was opened. A new or failed file may lack anything.
    last_place: int  # Of the latest result that was published
    unbroken_from: int  # The file has every row from this place on.


class Ledgers(NamedTuple):
    """Copies of the ledgers that have changed, which cover all rows up to `last_row`."""

    snapshots: dict[int, Snapshot]  # By sensor
    last_row: int
    sensors: set[int]  # All that there are; any others are forgotten.


class Checkpoint(NamedTuple):
    """What is to be saved."""

    clock_s: float
    last_row: int  # The health has the evidence of all rows up to this one.
    health: dict[int, bytes]  # By sensor, as JSON
    ledgers: Ledgers | None


class Checkpointer:
    """Follows what has been saved of each sensor."""

    def __init__(self) -> None:
        self._opening = 0
        self._signs: dict[Sensor, object] = {}  # What each one's health was like when it was saved
        self._waiting: Ledgers | None = None
        self._sequences: dict[Sensor, int] = {}  # How many results that waits for
        self._ledgers_row = 0
        self._ledgers_at = self._clock_at = -inf

    def review(
        self,
        sensors: Mapping[Sensor, Assessment],
        progress: ArchiveProgress,
        now: float,
        is_last: bool = False,
    ) -> Checkpoint | None:
        """Call it about once a second, and a last time when all is published."""
        is_new = progress.opening != self._opening
        self._opening = progress.opening
        saves_all = is_new or is_last
        if saves_all or (not self._waiting and self._are_ledgers_due(len(sensors), progress, now)):
            self._copy_ledgers(list(sensors), is_new, progress, now)
        ledgers = self._published_ledgers()

        is_clock_due = now - self._clock_at >= CLOCK_S
        signs = {each: _sign_of(each, found) for each, found in sensors.items()}
        health = {
            each.id: orjson.dumps({"fingerprint": each.fingerprint, "health": each.health})
            for each, sign in signs.items()
            if saves_all
            or sign != self._signs.get(each)
            or (ledgers and each.id in ledgers.snapshots)
            or (is_clock_due and each.health.streaks)
        }
        self._signs = signs
        if not (health or ledgers or is_clock_due):
            return None
        self._clock_at = now
        return Checkpoint(now, progress.last_place, health, ledgers)

    def _are_ledgers_due(self, sensors: int, progress: ArchiveProgress, now: float) -> bool:
        rows = progress.last_place - self._ledgers_row
        if not rows or now - self._ledgers_at < _SOONEST_S:
            return False
        most_rows = min(max(_ROWS_A_SENSOR * sensors, _LEAST_ROWS), _MOST_ROWS)
        has_lost_rows = progress.unbroken_from > self._ledgers_row + 1
        return rows >= most_rows or has_lost_rows or now - self._ledgers_at >= _LATEST_S

    def _copy_ledgers(
        self, sensors: list[Sensor], copies_all: bool, progress: ArchiveProgress, now: float
    ) -> None:
        waiting = self._waiting.snapshots if self._waiting else {}
        changed = [
            each for each in sensors if copies_all or each.ledger.is_unsaved or each.id in waiting
        ]
        snapshots = {each.id: each.ledger.snapshot() for each in changed}
        self._waiting = Ledgers(snapshots, progress.last_place, {each.id for each in sensors})
        self._sequences = {each: each.next_sequence for each in changed}
        self._ledgers_row = progress.last_place
        self._ledgers_at = now

    def _published_ledgers(self) -> Ledgers | None:
        if any(sum(each.published.values()) < count for each, count in self._sequences.items()):
            return None
        ledgers = self._waiting
        self._waiting = None
        self._sequences = {}
        return ledgers


def _sign_of(sensor: Sensor, found: Assessment) -> object:
    """Something that changes whenever its health is worth saving."""
    streaks = sensor.health.streaks
    # A start takes any later row for the end of a rejection, though its frames may have come first.
    published = sum(sensor.published.values()) if REJECTED in streaks else 0
    return found.state, found.trouble, published, *streaks
