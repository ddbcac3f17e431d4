"""A sensor's health: one state, from its own evidence alone.

Theory of operation. Each piece of bad evidence lengthens a streak, and good evidence of the same
kind ends it. A streak that is long enough, or has stood for a while, is trouble. For an expected
sensor nothing ends by the clock, so one that sends once an hour is judged as a fast one is.

`assess` is the one function behind `status`, the page, the metrics and MQTT.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from receiver.protocol.messages import Result
from receiver.statuses import (
    CAUSES,
    LOST,
    NO_SIGNAL,
    OFFSET,
    POOR,
    POOR_WAVEFORMS,
    SCALE,
    SensorState,
)
from receiver.stream.identity import BOOT_SHIFT
from receiver.stream.likeness import NEAR
from receiver.stream.runs import Runs

STANDING_S = 10.0

REJECTED = "rejected"
_SLOW = "slow"
_REPEATS = "repeats"
_CONFLICT = "conflict"

IN_A_ROW = 3
_POOR_WINDOWS = 5  # Speech, say, has a few hard windows now and then.
_GOOD_IN_A_ROW = 4  # Quality hovers about its limit, so fewer do not end a streak of poor windows.
# Each relapse asks for so many more, up to a limit. Or an alarm would come and go by chance.
_GOOD_FOR_A_RELAPSE = 2
_MOST_GOOD_IN_A_ROW = 24
_CAUSE_MEMORY = 0.9  # What each poor window leaves of the earlier ones' votes
_PROMPT_WINDOWS = 16  # On a link so lossy that none comes whole, these end a streak of slow parts.
_TURNS = 10  # After a reboot, some of the old boot's windows may still come between the new ones.
_TURNS_S = 3.0
_AVERAGED_WINDOWS = 16
_LOSSY_ABOVE = 0.1
_NOISY_ABOVE = 0.25


class Trouble(NamedTuple):
    """One thing that can be wrong with a sensor."""

    state: SensorState
    at_once: int  # A streak of this length is trouble,
    standing: int  # and so is one of this length that began `STANDING_S` ago.
    alarm: str  # With the sensors, and the streak's detail


TROUBLES = {  # The first that applies gives the state.
    REJECTED: Trouble(SensorState.REJECTED, IN_A_ROW, 1, "frames are being rejected as {detail}"),
    NO_SIGNAL: Trouble(
        SensorState.NO_SIGNAL, IN_A_ROW, 1,
        "{sensors}: every window is no_signal, as from a dead link or comparator, the wrong bit "
        "order, or a signal that is all noise",
    ),
    OFFSET: Trouble(
        SensorState.OFFSET, IN_A_ROW, 1,
        "{sensors}: the waveforms are wrong, since the mean or offset was not subtracted before "
        "measuring",
    ),
    SCALE: Trouble(
        SensorState.SCALE, IN_A_ROW, 1,
        "{sensors}: the waveforms are flat or clipped, since the mean and norm in the frames "
        "cannot be those of the signal",
    ),
    _SLOW: Trouble(
        SensorState.SLOW, IN_A_ROW, 2,
        "{sensors}: windows close before all of their frames have come; raise the profile's "
        "deadline_s, or limits.open_windows if windows are closed early",
    ),
    LOST: Trouble(
        SensorState.LOST, IN_A_ROW, 2,
        "{sensors}: every window is lost, since too few of its bits come within the profile's "
        "deadline_s",
    ),
    _REPEATS: Trouble(
        SensorState.REPEATING, IN_A_ROW, IN_A_ROW,
        "{sensors}: only windows that have already closed are coming; if a sensor reboots, it must "
        "change its boot id",
    ),
    _CONFLICT: Trouble(
        SensorState.CONFLICT, 1, 1,
        "windows conflict: {detail}. Two sensors share an id, or one has rebooted without changing "
        "its boot id; their windows are kept apart",
    ),
    POOR: Trouble(
        SensorState.POOR, _POOR_WINDOWS, 2,
        "{sensors}: the " + POOR_WAVEFORMS + " {detail}",
    ),
}  # fmt: skip
_OF_THE_SIGNAL = (NO_SIGNAL, OFFSET, SCALE, LOST)  # These share one streak.


@dataclass(slots=True)
class Streak:
    """Bad evidence of one kind, with no good evidence since."""

    began_at: float
    latest_at: float
    count: int = 0
    detail: str = ""


class Assessment(NamedTuple):
    """How a sensor is."""

    state: SensorState
    is_silent: bool = False
    trouble: str | None = None  # A key of `TROUBLES`, which is an alarm
    detail: str = ""

    @property
    def kind(self) -> str:
        """What sensors with one trouble must have in common, to share an alarm."""
        if self.trouble == REJECTED:
            return self.detail.partition(":")[0]
        return self.detail if self.trouble == POOR else ""


class Expectation(NamedTuple):
    """What the config makes of a sensor's absence."""

    is_watched: bool  # Its silence is a fault.
    silence_s: float
    forget_trouble_s: float  # After so long with no evidence, unless it is watched


@dataclass(slots=True)
class Health:
    """All the evidence that counts. Times are by the stream's clock, which outlasts a restart."""

    heard_at: float
    has_had_window: bool = False
    has_had_signal: bool = False
    is_constant: bool = False  # Its latest window
    loss: float = 0.0  # These two are moving averages.
    flip_rate: float = 0.0
    averaged: int = 0
    streaks: dict[str, Streak] = field(default_factory=dict)  # By trouble
    prompt_windows: int = 0  # Since the latest slow part
    repeating_since: float | None = None
    source: int | None = None  # The boot and series of its latest new window
    turns: int = 0  # How often it has gone back to an earlier one of those
    turns_began_at: float = 0.0
    good_windows: int = 0  # In a row
    relapses: int = 0  # Poor windows that followed a good one, past a streak's `_POOR_WINDOWS`
    cause_votes: dict[str, float] = field(default_factory=dict)  # Of its latest poor windows

    def note_rejected(self, detail: str, now: float) -> None:
        """For each window whose frames are rejected. `detail` is `VERDICT: REASON`."""
        self._lengthen(REJECTED, now, detail)

    def note_usable(self) -> None:
        self.streaks.pop(REJECTED, None)

    def note_new_window(self, key: int, runs: Runs, now: float) -> bool:
        """Before its key is in the runs. Returns whether two senders seem to be taking turns."""
        self.repeating_since = None
        if self.streaks:
            self._end_streaks_of_admission(now)
        if key >> BOOT_SHIFT == self.source:
            return False
        self.source = key >> BOOT_SHIFT
        self.turns = self.turns + 1 if runs.span(key) else 0
        if self.turns == 1:
            self.turns_began_at = now
        return self.turns >= _TURNS and now - self.turns_began_at > _TURNS_S

    def note_conflict(self, detail: str, now: float) -> None:
        self._lengthen(_CONFLICT, now, detail)

    def note_repeat(self, step: int, is_latest: bool, now: float) -> None:
        """A window has come again, `step` numbers after the last that did.

        A sender that repeats soon reaches its latest window. One that has rebooted, and sends the
        same as before, works through the old numbers at its usual pace.
        """
        if is_latest:
            self.repeating_since = None
            self.streaks.pop(_REPEATS, None)
        elif self.repeating_since is None or not 0 <= step <= NEAR:
            self.repeating_since = now
        elif step and now - self.repeating_since >= STANDING_S:
            self._lengthen(_REPEATS, now)

    def note_slow_part(self, now: float) -> None:
        """A frame has come for the first time after its window had closed."""
        self.prompt_windows = 0
        self._lengthen(_SLOW, now)

    def note_repeat_of_a_part(self) -> None:
        """So the frames that come late are being sent again, and are not slow."""
        self.streaks.pop(_SLOW, None)

    def note_result(self, result: Result, now: float) -> None:
        weight = 1 / (self.averaged + 1)
        self.averaged += self.averaged < _AVERAGED_WINDOWS
        self.loss += weight * (1 - result.bits_received / result.bits_expected - self.loss)
        if not result.bits_received:  # A gap says nothing more of how the sensor is doing now.
            return
        fault = fault_in(result.status, result.norm)
        if result.warnings:
            troubles = (each for each in (*_OF_THE_SIGNAL, POOR) if each in result.warnings)
            fault = next(troubles, fault)
        self.note_window(fault, result.norm == 0, now)
        self._note_quality(fault, result.cause)
        if fault in (None, POOR) and result.flip_rate is not None and not self.is_constant:
            self.flip_rate += weight * (result.flip_rate - self.flip_rate)
        if self.streaks and not result.supersedes:
            self.prompt_windows += 1
            is_whole = result.bits_received == result.bits_expected
            if is_whole or self.prompt_windows > _PROMPT_WINDOWS:
                self.streaks.pop(_SLOW, None)

    def note_window(self, fault: str | None, is_constant: bool, now: float) -> None:
        """One with bits has been published. Its row in the archive does not show if it was poor."""
        self.has_had_window = True
        self.is_constant = is_constant
        for trouble in _OF_THE_SIGNAL if self.streaks else ():
            if (streak := self.streaks.pop(trouble, None)) and fault in _OF_THE_SIGNAL:
                self.streaks[fault] = streak
        if fault:
            self._lengthen(fault, now)
        else:
            self.has_had_signal = True

    def assess(self, now: float, expectation: Expectation) -> Assessment:
        is_absent = now - self.heard_at > expectation.silence_s
        is_silent = is_absent and expectation.is_watched
        trouble = self._trouble(now, expectation) if self.streaks else None
        if is_silent and trouble not in (REJECTED, _REPEATS):  # Those two are why it is.
            state = SensorState.SILENT
        elif trouble:
            state = TROUBLES[trouble].state
        elif not self.has_had_window:
            state = SensorState.WAITING
        elif is_absent:
            state = SensorState.IDLE
        elif self.loss > _LOSSY_ABOVE:
            state = SensorState.LOSSY
        elif self.flip_rate > _NOISY_ABOVE:
            state = SensorState.NOISY
        else:
            state = SensorState.CONSTANT if self.is_constant else SensorState.OK
        return Assessment(
            state, is_silent, trouble, self.streaks[trouble].detail if trouble else ""
        )

    def _trouble(self, now: float, expectation: Expectation) -> str | None:
        for name, trouble in TROUBLES.items():
            streak = self.streaks.get(name)
            if streak is None:
                continue
            if not expectation.is_watched and now - streak.latest_at > expectation.forget_trouble_s:
                continue
            # A sensor that has never worked gets no benefit of the doubt.
            has_stood = now - streak.began_at >= STANDING_S or not self.has_had_signal
            if streak.count >= (trouble.standing if has_stood else trouble.at_once):
                return name
        return None

    def _lengthen(self, trouble: str, now: float, detail: str = "") -> None:
        streak = self.streaks.setdefault(trouble, Streak(now, now))
        streak.latest_at = now
        streak.count += 1
        streak.detail = detail

    def _note_quality(self, fault: str | None, cause: str | None) -> None:
        streak = self.streaks.get(POOR)
        if streak is None:
            return
        if fault == POOR:
            streak.detail = self._usual_cause(cause)
            self.relapses += self.good_windows > 0 and streak.count > _POOR_WINDOWS
        self.good_windows = 0 if fault else self.good_windows + 1
        needed = _GOOD_IN_A_ROW + _GOOD_FOR_A_RELAPSE * self.relapses
        if self.good_windows >= min(needed, _MOST_GOOD_IN_A_ROW):
            del self.streaks[POOR]
            self.good_windows = self.relapses = 0
            self.cause_votes.clear()

    def _usual_cause(self, latest: str | None) -> str:
        """One window's evidence of a cause is weak, so the latest few vote."""
        votes = {cause: _CAUSE_MEMORY * count for cause, count in self.cause_votes.items()}
        votes[latest or ""] = votes.get(latest or "", 0.0) + 1
        self.cause_votes = votes
        return CAUSES.get(max(votes, key=votes.__getitem__), "unknown")

    def _end_streaks_of_admission(self, now: float) -> None:
        self.streaks.pop(_REPEATS, None)
        conflict = self.streaks.get(_CONFLICT)
        if conflict and now - conflict.latest_at >= STANDING_S:  # Or nobody would see a reboot's.
            del self.streaks[_CONFLICT]


def fault_in(status: str, norm: float | None) -> str | None:
    """The trouble that a window's status is evidence of. A constant signal is no fault."""
    return status if status in (LOST, NO_SIGNAL) and norm != 0 else None
