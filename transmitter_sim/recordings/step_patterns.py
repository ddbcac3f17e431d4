"""Patterns in the steps between times, which tell a steady clock from one that has no rate."""

import numpy as np

from receiver.array_types import BoolVector, Floats

_LEAST_RUN_STEPS = 4  # So many odd steps in a row are another pace, and no gaps.
MOST_DRIFT = 0.02
_DRIFT_PARTS = 8


def come_in_runs(flags: BoolVector) -> bool:
    """Rows that are lost at random also make the odd run, but most of their gaps stand alone."""
    counts = np.convolve(flags, np.ones(_LEAST_RUN_STEPS, int))
    followed = np.count_nonzero(flags[1:] & flags[:-1])
    return bool(counts.max() == _LEAST_RUN_STEPS and 2 * followed > flags.sum())


def follows(is_start: BoolVector, is_in_run: BoolVector) -> BoolVector:
    """Which steps are in a run that comes straight after a start."""
    last_outside = np.maximum.accumulate(np.where(is_in_run, 0, np.arange(is_in_run.size)))
    return np.asarray(is_in_run & is_start[last_outside])


def errors_cancel(steps: Floats) -> bool:
    """Around a steady clock, a late stamp is made up for at once. Where each step has a length
    of its own, as in polling or a simulation, the errors add up."""
    errors = steps - steps.mean()
    span = min(max(errors.size // 8, 2), 32)
    sums = np.convolve(errors, np.ones(span), "valid")
    alternate = errors[1:] @ errors[:-1] < 0
    return bool(alternate and np.mean(sums**2) < np.sqrt(span) * np.mean(errors**2))


def drifts(steps: Floats) -> bool:
    """Whether the pace differs among parts of the recording, by more than noise would make it."""
    if steps.size < 2 * _DRIFT_PARTS:
        return False
    means = np.array([part.mean() for part in np.array_split(steps, _DRIFT_PARTS)])
    noise = np.diff(steps).std() / np.sqrt(2)
    swings = steps.std() > max(MOST_DRIFT * steps.mean(), 2 * noise)
    standard_error = noise / np.sqrt(steps.size / _DRIFT_PARTS)
    return bool(swings or np.ptp(means) > max(MOST_DRIFT * means.min(), 7 * standard_error))
