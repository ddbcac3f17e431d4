"""The one owner of what a sensor has sent: the state of each of its windows.

Theory of operation. Every possible name of a window is in one `State`, and `TRANSITIONS` says what
a frame does in each. The ledger does not keep a state for each name, but a few bounded sets, from
which `state` works it out. Only the ledger changes those.

A window is published whenever it closes with more bits than it had, so it can go round from OPEN to
INCOMPLETE and back, but it never leaves WHOLE. Time makes two more transitions: a gap that is given
up goes from UNSEEN to ANNOUNCED, or to MISSING if it is too long to announce; and an INCOMPLETE
window whose rows are forgotten is EXPIRED.

`snapshot` gives all of this but the open windows, which a kill would lose. `recall` applies one row
of the archive just as closing that window did. A snapshot and the later rows therefore give the
ledger that made them, and it does no harm if some of those rows were in the snapshot already.
"""

from enum import IntEnum, auto
from math import isnan
from typing import NamedTuple

from receiver.stream.identity import Name, Stamp, Stamped, key_of, series_of
from receiver.stream.key_ranges import KeyRanges
from receiver.stream.runs import Run, Runs
from receiver.stream.shares import Shares
from receiver.stream.stamps import OPENING_BYTES, Mark, StampTable
from receiver.stream.window import Window

_MOST_SERIES = 256  # Of one boot id, that a frame is compared with
_WHOLE_OPENING = b"\xff" * OPENING_BYTES


class State(IntEnum):
    """What is known of the window that has some name."""

    UNSEEN = auto()
    MISSING = auto()  # Counted as a gap
    ANNOUNCED = auto()  # Counted as a gap, and published as lost, with no bits
    OPEN = auto()
    INCOMPLETE = auto()  # Published with bits missing
    EXPIRED = auto()  # Likewise, and so long ago that its rows are forgotten
    WHOLE = auto()


class Transition(NamedTuple):
    """What a frame does to a window in some state."""

    after: State
    is_free: bool = False  # No bits have had this name, so any stamp fits.
    recovers_gap: bool = False
    supersedes: bool = False  # Its result replaces an earlier one.


TRANSITIONS = {
    State.UNSEEN: Transition(State.OPEN, is_free=True),
    State.MISSING: Transition(State.OPEN, is_free=True, recovers_gap=True),
    State.ANNOUNCED: Transition(State.OPEN, is_free=True, recovers_gap=True, supersedes=True),
    State.OPEN: Transition(State.OPEN),
    State.INCOMPLETE: Transition(State.OPEN, supersedes=True),
    State.EXPIRED: Transition(State.EXPIRED),
    State.WHOLE: Transition(State.WHOLE),
}


class Rows(NamedTuple):
    """The bits of a closed window, with what it takes to open it again."""

    fingerprint: int
    stamp: Stamp
    bits: bytes  # Packed as in a frame
    received: bytes | None  # Likewise; None if all were

    @property
    def bit_count(self) -> int:
        """Of a window that is not whole."""
        return int.from_bytes(self.received or b"").bit_count()

    def has(self, row: int) -> bool:
        return self.received is None or bool(self.received[row // 8] >> row % 8 & 1)

    @property
    def opening(self) -> bytes:
        has_all = self.received is None or self.received.startswith(_WHOLE_OPENING)
        return self.bits[:OPENING_BYTES] if has_all else b""


class Snapshot(NamedTuple):
    """A copy of a ledger, without its open windows. The fields are the ledger's own."""

    runs: list[Run]
    missing: list[int]  # These three are the edges of `KeyRanges`.
    announced: list[int]
    incomplete: list[int]
    rows: dict[int, Rows]
    stamps: list[bytes]
    series_counts: dict[int, int]
    odd_key: int | None


class Gaps(NamedTuple):
    """What one look at a ledger's gaps has come to."""

    announced: list[range]  # The keys that are now to be published as lost
    newly_missing: int  # With those that are only counted
    undecided: bool  # Some gap is still too young to judge.
    has_more: bool  # Some gap is due, and left for the next call, so that each stays small.


class Ledger:
    """The state of every window of one sensor, in bounded memory."""

    __slots__ = (
        "_announced", "_incomplete", "_missing", "_rows", "_series_counts", "_shares", "_stamps",
        "is_unsaved", "may_start_over", "odd", "odd_key", "open", "repeated_key", "runs",
    )  # fmt: skip

    def __init__(self, shares: Shares) -> None:
        self._shares = shares
        self.open: dict[int, Window] = {}  # By key, oldest first
        self.odd: list[Window] = []  # Open too, but with no series, since a namesake contradicts
        self.is_unsaved = False
        self.clear()

    def clear(self) -> None:
        self.runs = Runs()  # Every key but the UNSEEN and the MISSING
        self.odd_key: int | None = None  # In series 0, of the latest odd window that came whole
        self.repeated_key: int | None = None  # Of the latest repeat, until others come
        self.may_start_over = False  # `archive/restart_state.py` says when.
        self._missing = KeyRanges()  # The MISSING and the ANNOUNCED
        self._announced = KeyRanges()
        self._incomplete = KeyRanges()  # The INCOMPLETE and the EXPIRED
        self._rows: dict[int, Rows] = {}  # Of the INCOMPLETE, oldest first
        self._stamps = StampTable()
        self._series_counts: dict[int, int] = {}  # Of the boot ids that have more than one

    @property
    def open_count(self) -> int:
        return len(self.open) + len(self.odd)

    def state(self, key: int) -> State:
        if key in self.open:
            return State.OPEN
        if key in self._rows:
            return State.INCOMPLETE
        if self._announced.edges and key in self._announced:
            return State.ANNOUNCED
        if not self.runs.is_next(key) and self.runs.holding(key):
            return State.EXPIRED if key in self._incomplete else State.WHOLE
        return State.MISSING if self._missing.edges and key in self._missing else State.UNSEEN

    def keys_for(self, boot: int, number: int) -> list[int]:
        """Those that a window with this boot id and number could have, the newest series first."""
        if (count := self._series_counts.get(boot)) is None:
            return [key_of(0, boot, number)]
        most = min(self._shares.runs, _MOST_SERIES)
        return [key_of(series, boot, number) for series in range(count)[::-1][:most]]

    def key_in_new_series(self, boot: int, number: int) -> int:
        return key_of(self._series_counts.get(boot, 1), boot, number)

    def is_series_unused(self, key: int) -> bool:
        """As when a kill has taken all of its windows, and left a later series."""
        may_have_forgotten = 2 * len(self.runs.runs) > self._shares.runs
        return not may_have_forgotten and not self.runs.span(key)

    def follows_repeat(self, key: int, reach: int) -> bool:
        return self.repeated_key is not None and 0 <= key - self.repeated_key <= reach

    def mark(self, key: int) -> Mark | None:
        """Of a closed window, unless it is forgotten."""
        if rows := self._rows.get(key):
            return Mark(*rows.stamp, rows.opening.ljust(OPENING_BYTES, b"\0"))
        return self._stamps.find(key)

    def rows(self, key: int) -> Rows | None:
        """Of an INCOMPLETE window."""
        return self._rows.get(key)

    def enter(self, window: Window, key: int, transition: Transition, now: float) -> None:
        """Give a window the name that has this key, by the transition from that name's state."""
        window.key = key
        window.series = series_of(key)
        window.supersedes = transition.supersedes
        if window.supersedes and (rows := self._rows.get(key)):
            window.published_bits = rows.bit_count
        window.run = self.runs.admit(key, now, self._shares.runs)
        self.open[key] = window
        if window.series:
            self._note_series(window.boot, window.series)

    def swap(self, odd: Window, namesake: Window) -> None:
        """The odd window takes the name of its open namesake, which is odd from now on."""
        assert namesake.key is not None
        self.odd[self.odd.index(odd)] = namesake
        self.open[namesake.key] = odd
        odd.key = namesake.key
        odd.series = namesake.series
        odd.supersedes = namesake.supersedes
        odd.published_bits = namesake.published_bits
        odd.run = namesake.run
        namesake.key = namesake.run = None

    def close(self, window: Window, bits: bytes, received: bytes | None) -> bool:
        """Returns whether it is to be published. The last two are as in `Rows`."""
        key = window.key
        if key is None:
            self.odd.remove(window)
            return False
        del self.open[key]
        if window.bit_count <= window.published_bits:
            return False
        if received is None:
            self._record_whole(key, window, bits)
            if window.run:
                window.run.has_whole_window = True
        else:
            stamp = Stamp(window.capture_time, window.mean, window.norm)
            self._record_incomplete(
                key, Rows(window.profile.sensing.fingerprint, stamp, bits, received)
            )
        return True

    def recall(self, name: Name, rows: Rows, now: float) -> None:
        """Take in a window that was published before a restart."""
        key = key_of(*name)
        state = self.state(key)
        if run := self.runs.admit(key, now, self._shares.runs):
            run.frames += 1
            run.has_whole_window |= rows.received is None
        if name.series:
            self._note_series(name.boot, name.series)
        earlier = self._rows.get(key)
        if state is State.WHOLE:
            return
        if rows.received is None:
            self._record_whole(key, rows.stamp, rows.bits)
        elif rows.bit_count > (earlier.bit_count if earlier else 0):
            self._record_incomplete(key, rows)
        elif TRANSITIONS[state].is_free:
            self._give_up(range(key, key + 1), is_announced=True)

    def settle_gaps(self, older_than: float) -> Gaps:
        """Give up on the gaps that credible later frames revealed before `older_than`."""
        small_gaps, large_gaps, undecided, has_more = self.runs.settle(older_than)
        missing = sum(self._give_up(gap, is_announced=True) for gap in small_gaps)
        missing += sum(self._give_up(gap, is_announced=False) for gap in large_gaps)
        return Gaps(small_gaps, missing, undecided, has_more)

    def forgive_gaps(self) -> None:
        """For when it is not known whether their windows came."""
        for run in self.runs.runs:
            run.gap_settled = True

    def shrink(self) -> None:
        """After the shares have."""
        self._stamps.shrink(self._shares.stamps)
        self._rows = dict([*self._rows.items()][-self._shares.incomplete_windows :])

    def snapshot(self) -> Snapshot:
        self.is_unsaved = False
        unpublished = [key for key, window in self.open.items() if not window.supersedes]
        return Snapshot(
            runs=self.runs.without(unpublished),
            missing=self._missing.edges.copy(),
            announced=self._announced.edges.copy(),
            incomplete=self._incomplete.edges.copy(),
            rows=self._rows.copy(),
            stamps=self._stamps.snapshot(),
            series_counts=self._series_counts.copy(),
            odd_key=self.odd_key,
        )

    def restore(self, snapshot: Snapshot) -> None:
        self.runs = Runs(snapshot.runs)
        self._missing.edges = snapshot.missing
        self._announced.edges = snapshot.announced
        self._incomplete.edges = snapshot.incomplete
        self._rows = snapshot.rows
        self._stamps.restore(snapshot.stamps)
        self._series_counts = snapshot.series_counts
        self.odd_key = snapshot.odd_key
        self.shrink()

    def start_anew_at(self, now: float) -> None:
        """After a restart. Senders get a whole deadline in which to fill the gaps."""
        for run in self.runs.runs:
            run.born_at = now
        self.runs = Runs(self.runs.runs)

    def _record_whole(self, key: int, stamp: Stamped, bits: bytes) -> None:
        self._record(key, stamp, bits)
        if self._incomplete.edges or self._rows:
            self._incomplete.take(key, self._shares.runs)
            self._rows.pop(key, None)

    def _record_incomplete(self, key: int, rows: Rows) -> None:
        self._record(key, rows.stamp, rows.opening)
        self._incomplete.add(range(key, key + 1), self._shares.runs)
        self._rows.pop(key, None)  # It is the newest now.
        self._rows[key] = rows
        if len(self._rows) > self._shares.incomplete_windows:
            del self._rows[next(iter(self._rows))]

    def _record(self, key: int, stamp: Stamped, opening: bytes) -> None:
        self.is_unsaved = True
        self._stamps.note(key, stamp, opening if isnan(stamp.norm) else b"", self._shares.stamps)
        if self._missing.edges or self._announced.edges:
            self._missing.take(key, self._shares.runs)
            self._announced.take(key, self._shares.runs)

    def _give_up(self, keys: range, is_announced: bool) -> int:
        """Returns how many of them were not missing already."""
        self.is_unsaved = True
        if is_announced:
            self._announced.add(keys, self._shares.runs)
        return self._missing.add(keys, self._shares.runs)

    def _note_series(self, boot: int, series: int) -> None:
        counts = self._series_counts
        counts[boot] = max(counts.pop(boot, 1), series + 1)
        if len(counts) > self._shares.runs:
            del counts[next(iter(counts))]
