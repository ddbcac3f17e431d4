"""Finds the window that a group of frames is for, or opens one, or refuses the group.

Nearly always the boot id has one series, and the ledger's state for that name decides. Otherwise:

1. Frames join an open window of their boot and number, unless their mean or norm differs.
2. Frames that are like a closed window (`likeness.py`) are its repeat, or bring it more rows.
3. Other frames take the name in the newest series, if that is free. They go to an older series only
   if they follow a repeat of its windows, or are near its numbers and far from the newest's.
4. If the name is not free, they open an odd window, which has no series yet. One odd frame is a
   fault of that frame, and is left out when its window closes. The evidence is sustained by a
   second frame of that window; by a second odd window nearby, both being whole; or by a whole
   window with its series' first number, which is how a reboot looks. The window then gets a series.
"""

from math import isnan

from receiver.array_types import UInt8Vector
from receiver.counters import DaemonCounters
from receiver.stream.grouping import Group
from receiver.stream.identity import key_of, scales_differ
from receiver.stream.ledger import TRANSITIONS, Ledger, State
from receiver.stream.likeness import NEAR, Likeness, compare
from receiver.stream.profiles import LoadedProfile
from receiver.stream.rejections import Rejections
from receiver.stream.sensor import Sensor
from receiver.stream.window import Window

_REPEATS_WITHIN_S = 300.0  # Longer than senders keep what they have sent


class Admission:
    """Decides which window a group of frames belongs to, and gives windows their series."""

    def __init__(self, counters: DaemonCounters, rejections: Rejections) -> None:
        self._counters = counters
        self._rejections = rejections

    def open_window(self, ledger: Ledger, group: Group) -> Window | None:
        """The one that is open already, if any."""
        for key in ledger.keys_for(group.boot, group.window):
            window = ledger.open.get(key)
            if window and not scales_differ(window, group):
                return window
        for window in ledger.odd:
            is_namesake = (window.boot, window.number) == (group.boot, group.window)
            if is_namesake and not scales_differ(window, group):
                return window
        return None

    def new_window(
        self, sensor: Sensor, group: Group, data: UInt8Vector, profile: LoadedProfile, now: float
    ) -> Window | None:
        """For a group that has no open window. None if it can add nothing to a closed one."""
        ledger = sensor.ledger
        keys = ledger.keys_for(group.boot, group.window)
        key: int | None = keys[0]
        state = ledger.state(keys[0])
        is_in_parts = False
        if state is not State.UNSEEN or len(keys) > 1:
            key = _choose_key(ledger, keys, group, data, profile.settings.deadline_s, now)
            if key is not None:
                state = ledger.state(key)
                if TRANSITIONS[state].after is not State.OPEN:
                    self._rejections.reject_closed(sensor, key, state, group, now)
                    return None
                is_in_parts = state is State.INCOMPLETE
        ledger.may_start_over = False
        window = Window(sensor, None, group.boot, group.window, profile)
        window.first_row = group.first_row
        window.is_one_frame = not is_in_parts
        window.came_whole = group.first_bits == profile.settings.measurements
        if key is None:
            ledger.odd.append(window)
            return window
        if is_in_parts:
            _note_further_part(window, key, group, now)
        self._enter(window, key, state, now)
        return window

    def weigh_odd(self, window: Window, now: float) -> None:
        """Give an odd window a series, if the frames that it now has are evidence enough."""
        ledger = window.sensor.ledger
        newest, *older = ledger.keys_for(window.boot, window.number)
        if not _is_sustained(ledger, window, newest):
            return
        namesake = ledger.open.get(newest)
        if namesake and namesake.is_one_frame and not namesake.came_whole:
            ledger.swap(window, namesake)
            return
        if _is_free(ledger, newest) or _was_a_wild_frame(ledger, newest, window):
            key = newest
        elif fitting := [each for each in older if _is_free_and_near(ledger, each)]:
            key = ledger.repeated_key = fitting[0]
        elif unused := [each for each in older if ledger.is_series_unused(each)]:
            key = ledger.repeated_key = unused[-1]
        else:
            key = ledger.key_in_new_series(window.boot, window.number)
            other = "other bits or another time" if isnan(window.norm) else "another mean or norm"
            self._rejections.note_conflict(window, f"it came again with {other}", now)
        ledger.odd.remove(window)
        self._enter(window, key, ledger.state(key), now)

    def adopt_or_count(self, window: Window, now: float) -> None:
        """As an odd window closes. Later frames may have begun the series that it belongs to."""
        ledger = window.sensor.ledger
        newest, *_ = ledger.keys_for(window.boot, window.number)
        if _is_free_and_near(ledger, newest):
            ledger.odd.remove(window)
            self._enter(window, newest, ledger.state(newest), now)
        else:
            self._rejections.note_odd_window(window)

    def _enter(self, window: Window, key: int, state: State, now: float) -> None:
        ledger = window.sensor.ledger
        if ledger.repeated_key is not None and not ledger.follows_repeat(key, NEAR):
            ledger.repeated_key = None
        transition = TRANSITIONS[state]
        if transition.recovers_gap:
            self._counters.input_recovered_windows.count += 1
        elif transition.is_free and window.sensor.health.note_new_window(key, ledger.runs, now):
            self._rejections.note_conflict(window, "two boots or series send side by side", now)
        ledger.enter(window, key, transition, now)


def _note_further_part(window: Window, key: int, group: Group, now: float) -> None:
    """Frames have come for an INCOMPLETE window: either again, or too slowly."""
    sensor = window.sensor
    rows = sensor.ledger.rows(key)
    assert rows
    sensor.ledger.repeated_key = key
    if rows.has(group.first_row) or group.bits >= window.profile.settings.measurements:
        sensor.health.note_repeat_of_a_part()
    else:
        sensor.health.note_slow_part(now)


def _choose_key(
    ledger: Ledger, keys: list[int], group: Group, data: UInt8Vector, deadline_s: float, now: float
) -> int | None:
    """None if the frames are odd."""
    free = []
    unknown = []
    for key in keys:
        state = ledger.state(key)
        if TRANSITIONS[state].is_free:
            free.append(key)
            continue
        likeness = compare(ledger, key, state, group, data, deadline_s)
        if likeness is not Likeness.DIFFERENT and _starts_over(ledger, keys):
            ledger.clear()
            return key
        if likeness is Likeness.SAME:
            return key
        if likeness is Likeness.UNKNOWN:
            unknown.append(key)

    newest = keys[0]
    if ledger.repeated_key in unknown:  # These are the further frames of a repeat.
        return ledger.repeated_key
    for key in free:
        if _was_lost_to_a_kill(ledger, key, newest):
            ledger.repeated_key = key
            return key
    if newest in unknown or _is_free_and_near(ledger, newest):
        return newest
    for key in unknown:
        run = ledger.runs.holding(key)
        if run and now - run.used_at < _REPEATS_WITHIN_S and newest in free:
            return key
    if newest not in free:
        return None
    return next((key for key in free if ledger.runs.is_near(key, NEAR)), newest)


def _was_lost_to_a_kill(ledger: Ledger, key: int, newest: int) -> bool:
    """Whether it comes amid repeats of its series, and is not rather the newest series' next."""
    is_a_hole = key in ledger.runs.span(key) and ledger.state(key) is State.UNSEEN
    is_next = newest == ledger.runs.span(newest).stop
    return ledger.follows_repeat(key, NEAR) and (is_a_hole or not is_next)


def _starts_over(ledger: Ledger, keys: list[int]) -> bool:
    return ledger.may_start_over and keys == [ledger.runs.span(keys[0]).start]


def _is_sustained(ledger: Ledger, window: Window, newest: int) -> bool:
    if not window.came_whole:
        return not window.is_one_frame
    earlier = ledger.odd_key
    ledger.odd_key = key_of(0, window.boot, window.number)
    is_second = earlier is not None and 0 < abs(ledger.odd_key - earlier) <= NEAR
    return is_second or newest == ledger.runs.span(newest).start or _is_free(ledger, newest)


def _is_free(ledger: Ledger, key: int) -> bool:
    return TRANSITIONS[ledger.state(key)].is_free


def _is_free_and_near(ledger: Ledger, key: int) -> bool:
    return _is_free(ledger, key) and ledger.runs.is_near(key, NEAR)


def _was_a_wild_frame(ledger: Ledger, key: int, window: Window) -> bool:
    """Whether all that had this name was a few bits, which ran ahead of the sensor's numbers."""
    rows = ledger.rows(key) if ledger.state(key) is State.INCOMPLETE else None
    is_ahead = key != ledger.runs.span(key).start and key + 1 not in ledger.runs
    return rows is not None and rows.bit_count < window.profile.least_bits and is_ahead
