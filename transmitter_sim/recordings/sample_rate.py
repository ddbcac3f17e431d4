"""Judges a recording's times: the rate that they imply, and where they are not evenly spaced.

The rate comes from the ordinary steps alone, so that a pause or one bad cell does not move it.
Stamps are often rounded, to milliseconds or even whole seconds, which is no fault. Nor is a change
of UTC offset.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from receiver.array_types import BoolVector, Floats, Int64Vector
from transmitter_sim.recordings.axes import TimeAxis
from transmitter_sim.recordings.contents import Rate
from transmitter_sim.recordings.step_patterns import (
    MOST_DRIFT,
    come_in_runs,
    drifts,
    errors_cancel,
    follows,
)

# Where counters and clocks start again
_COUNTER_WRAPS = (2.0**8, 1e3, 1e4, 2.0**15, 2.0**16, 1e5, 1e6, 2.0**24, 1e9, 2.0**31, 2.0**32)
_CLOCK_WRAPS_S = (1.0, 60.0, 3600.0, 43200.0, 86400.0)
_MOST_ODD_SHARE = 0.05  # With more steps than this too short, or too long by far, none is typical.
_MOST_GAP_SHARE = 0.25
_MOST_WANDER_STEPS = 10
_OUT_OF_ORDER = "the rows are out of order, and are taken as they stand"
_NO_RATE = "no one rate fits; resample it evenly, or give --sample-rate"


@dataclass
class Timing:
    """What a recording's times say of its rate and its order."""

    rate: Rate | None = None
    uneven_mean_hz: float | None = None  # If no one rate fits; it can only bear out a stated one.
    is_unit_assumed: bool = False
    runs_backwards: bool = False
    rows_a_stamp: float = 1.0
    warnings: list[str] = field(default_factory=list)


class _Stamps(NamedTuple):
    """A recording's times, each with the row that it stands in."""

    rows: Int64Vector
    times: Floats

    def only(self, kept: BoolVector) -> "_Stamps":
        return _Stamps(self.rows[kept], self.times[kept])

    @property
    def steps(self) -> Floats:
        """For each row, also across rows that have no stamp."""
        return np.asarray(np.diff(self.times) / np.diff(self.rows))


def judge(axis: TimeAxis, place_of: Callable[[int], str]) -> Timing:
    return _Judge(axis, place_of).run()


class _Judge:
    """Works out the `Timing` of one column of times."""

    def __init__(self, axis: TimeAxis, place_of: Callable[[int], str]) -> None:
        self._axis = axis
        self._place_of = place_of
        self._timing = Timing(is_unit_assumed=axis.is_unit_assumed)

    def run(self) -> Timing:
        axis = self._axis
        timing = self._timing
        is_readable = np.isfinite(axis.values)
        self._warn("no time can be read", np.flatnonzero(~is_readable))
        stamps = _Stamps(np.arange(axis.values.size), axis.values).only(is_readable)
        if stamps.rows.size < 2:
            return timing
        if np.count_nonzero(stamps.steps < 0) > np.count_nonzero(stamps.steps > 0):
            timing.runs_backwards = True
            timing.warnings.append(f"{axis.name} runs backwards, so the rows are taken last first")
            stamps = stamps._replace(times=-stamps.times)
        stamps = self._without_strays(_unwrapped(stamps, axis.tick_s))
        changes = np.flatnonzero(stamps.steps) + 1
        timing.rows_a_stamp = stamps.rows.size / (changes.size + 1)
        if timing.rows_a_stamp > 1.7:
            step = self._step_of_shared_stamps(_Stamps(stamps.rows[changes], stamps.times[changes]))
        else:
            step = self._step(stamps)
        if step and axis.tick_s:
            timing.rate = Rate(1 / (step * axis.tick_s), axis.source)
        return timing

    def _without_strays(self, stamps: _Stamps) -> _Stamps:
        """A stray stamp is far from both of its neighbours, which are where they should be."""
        steps = stamps.steps
        usual = _usual_step(steps)
        is_far = np.abs(steps) > 3.5 * usual
        is_stray = np.zeros(stamps.rows.size, bool)
        across = steps[:-1] + steps[1:]
        is_stray[1:-1] = is_far[:-1] & is_far[1:] & (across >= 0) & (across <= 3 * usual)
        self._warn("the time is out of place", stamps.rows[is_stray])
        return stamps.only(~is_stray)

    def _step(self, stamps: _Stamps) -> float | None:
        steps = stamps.steps
        usual = _usual_step(steps)
        is_backward = steps < 0
        self._warn(_OUT_OF_ORDER, stamps.rows[1:][is_backward])
        is_odd = np.abs(steps - usual) > 0.5 * usual
        if is_odd.mean() > 0.02:  # So many may be rounding.
            tick = _resolution(stamps.times)
            is_rounded = ~is_backward & (np.abs(steps - usual) < 1.01 * tick)
            if is_rounded.any() and _wander(stamps, is_rounded) < 2 * tick:
                is_odd &= ~is_rounded
        is_short = is_odd & (steps < usual) & ~is_backward
        is_long = is_odd & (steps > usual)
        if is_short.mean() > _MOST_ODD_SHARE or is_long.mean() > _MOST_GAP_SHARE:
            return self._step_if_only_jitter(stamps, is_odd)
        is_catching_up = follows(is_long, is_short)  # Rows that waited in a buffer
        if come_in_runs(is_long) or come_in_runs(is_short & (steps > 0) & ~is_catching_up):
            self._give_no_rate(stamps, is_odd)
            return None
        # A stamp that is late, or a row out of order, makes a long step beside a short one.
        is_offset = np.pad(is_short | is_backward, 1)
        is_long &= ~((is_offset[:-2] | is_offset[2:]) & (steps < 3.5 * usual))
        is_even = ~is_long & (np.abs(steps) < 3.5 * usual)
        if drifts(steps[is_even & ~is_odd]):
            self._give_no_rate(stamps, np.abs(steps - steps[0]) > MOST_DRIFT * usual / 2)
            return None
        self._warn_of_gaps(stamps, is_long)
        self._warn("the time repeats", stamps.rows[1:][is_short & (steps == 0)])
        return _mean_step(stamps, is_even)

    def _step_if_only_jitter(self, stamps: _Stamps, is_odd: BoolVector) -> float | None:
        """Stamps that a host took as the rows arrived keep close to an even grid."""
        steps = stamps.steps
        everywhere = np.ones(steps.size, bool)
        mean = _mean_step(stamps, everywhere)
        most_wander = min(_MOST_WANDER_STEPS, 0.05 * steps.size)
        if mean and _wander(stamps, everywhere) < most_wander * mean and errors_cancel(steps):
            self._warn_of_uneven_steps(stamps, is_odd, "the mean step is taken")
            return mean
        self._give_no_rate(stamps, is_odd)
        return None

    def _step_of_shared_stamps(self, changes: _Stamps) -> float | None:
        """`changes` are the rows at which a new stamp begins. Between two, the count is exact."""
        if changes.rows.size < 2:
            problem = "changes too seldom to give a rate; give --sample-rate"
            self._timing.warnings.append(f"{self._axis.name} {problem}")
            return None
        steps = changes.steps
        usual = _usual_step(steps)
        self._warn(_OUT_OF_ORDER, changes.rows[1:][steps < 0])
        missing_rows = np.diff(changes.times) / usual - np.diff(changes.rows)
        is_gap = missing_rows > 1.5 + 0.3 * np.median(np.diff(changes.rows))
        stays_on_grid = _wander(changes, steps > 0) < 2 * np.median(np.diff(changes.times))
        if stays_on_grid and is_gap.sum() > 2:  # The rows arrived in bunches, and none is missing.
            is_gap[:] = False
        self._warn_of_gaps(changes, is_gap)
        return _mean_step(changes, (steps > 0) & ~is_gap)

    def _warn_of_gaps(self, stamps: _Stamps, is_gap: BoolVector) -> None:
        if is_gap.any():
            longest = self._duration(np.diff(stamps.times)[is_gap].max())
            size = f"a gap of {longest}" if is_gap.sum() == 1 else f"gaps of up to {longest}"
            self._warn(f"{size}, across which the samples are joined", stamps.rows[1:][is_gap])

    def _warn_of_uneven_steps(self, stamps: _Stamps, is_odd: BoolVector, outcome: str) -> None:
        steps = stamps.steps
        span = f"from {self._duration(steps.min())} to {self._duration(steps.max())}"
        self._warn(f"the steps are uneven, {span}, so {outcome}", stamps.rows[1:][is_odd])

    def _give_no_rate(self, stamps: _Stamps, is_odd: BoolVector) -> None:
        self._warn_of_uneven_steps(stamps, is_odd, _NO_RATE)
        mean = _mean_step(stamps, np.ones(is_odd.size, bool))
        if mean and self._axis.tick_s:
            self._timing.uneven_mean_hz = 1 / (mean * self._axis.tick_s)

    def _warn(self, problem: str, rows: Int64Vector) -> None:
        if rows.size:
            places = self._place_of(int(rows[0]))
            if rows.size > 1:
                places += f" and {rows.size - 1} more"
            self._timing.warnings.append(f"{places}, in {self._axis.name}: {problem}")

    def _duration(self, ticks: float) -> str:
        tick_s = self._axis.tick_s
        return f"{ticks * tick_s:.4g} s" if tick_s else f"{ticks:.4g}"


def _usual_step(steps: Floats) -> float:
    forward = steps[steps > 0]
    return float(np.percentile(forward, 50, method="lower")) if forward.size else 1.0


def _mean_step(stamps: _Stamps, counted: BoolVector) -> float | None:
    span = float(np.diff(stamps.times)[counted].sum())
    return span / int(np.diff(stamps.rows)[counted].sum()) if span > 0 else None


def _wander(stamps: _Stamps, counted: BoolVector) -> float:
    """How far the times stray from an even grid, in any stretch of counted steps."""
    mean = _mean_step(stamps, counted) or 0.0
    excess = np.where(counted, np.diff(stamps.times) - mean * np.diff(stamps.rows), 0)
    drift = np.concatenate([[0], excess.cumsum()])
    starts = np.concatenate([[0], np.flatnonzero(~counted) + 1])
    return float((np.maximum.reduceat(drift, starts) - np.minimum.reduceat(drift, starts)).max())


def _resolution(times: Floats) -> float:
    """The least difference between two steps, or a step itself, beyond floating-point error."""
    steps = np.abs(np.diff(times))
    noise = 4 * np.spacing(np.abs(times).max()) + 1e-3 * _usual_step(steps)
    differences = np.diff(np.unique(np.append(steps, 0)))
    return float(differences[differences > noise].min(initial=np.inf))


def _unwrapped(stamps: _Stamps, tick_s: float | None) -> _Stamps:
    """A step back is a wrap if a whole turn more makes it an ordinary step."""
    jumps = np.diff(stamps.times)
    ordinary = 4 * _usual_step(jumps)
    turns = np.zeros(jumps.size)
    clock_wraps = [seconds / tick_s for seconds in _CLOCK_WRAPS_S] if tick_s else []
    for turn in (*_COUNTER_WRAPS, *clock_wraps):
        if turn > 2 * ordinary:
            turns[(jumps + turn >= 0) & (jumps + turn <= ordinary)] = turn
    return stamps._replace(times=stamps.times + np.concatenate([[0], turns.cumsum()]))
