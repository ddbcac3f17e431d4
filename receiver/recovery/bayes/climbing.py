"""The schedule for Hadamard sensing: full steps up the ladder, until the error stops falling.

The error falls in stairs. It slows as one rung is exhausted, and speeds up again if the next comes
within reach. While it falls fast, the prior is hasty, and keeps to one view. When it slows, the
prior tries its other views. While a rung is still unread, the schedule waits through slow steps,
and if they go on, the prior takes all the trouble that it can.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Record
from receiver.jit.kernels import borrowing, helper
from receiver.recovery.bayes.state import Coefficients, Scalars, State

_LEAST_STEPS = 4
_MAX_STEPS = 80
# A step is slow, or has stalled, if it leaves this share of the least error so far.
_SLOW = 0.85
_STALLED = 0.975
_SETTLED = 0.94  # In place of that, once every rung is read
_PATIENCE = 12  # Stalled steps in a row, while a rung is unread
_AVERAGED_STEPS = 6  # The same, while the iterates wander
_STUCK_STEPS = 3
_FEW_ROWS = 40  # With fewer near an edge, the iterates wander, and are worth averaging.
_DAMPING = 0.8
_REVIEW_RATIO = 12  # Once the noise has fallen by this, another basis may be the best.


class Progress(Record):
    """What the schedule for Hadamard sensing remembers from one step to the next."""

    least_error: float
    stalled_steps: int  # In a row
    reviewed_noise: float  # When the prior last tried all of its views


class Climbing(NamedTuple):
    """The schedule for Hadamard sensing, which goes on while finer rungs come within reach."""

    progress: Progress
    top_variance: float  # Under this error of z, the top rung is well within reach.

    @helper
    @borrowing
    def adopt(self, state: State) -> bool:
        _, coefficients, scalars = state
        progress = self.progress
        _rescale(state)
        if scalars.step == 0:
            progress.least_error = progress.reviewed_noise = np.inf
            if not scalars.may_learn:
                _correct_first_flip_rate(scalars)
        is_slow = scalars.error > _SLOW * progress.least_error
        is_climbing = scalars.row_variance > self.top_variance
        wanders = scalars.curvature * scalars.row_variance < _FEW_ROWS
        bar = _STALLED if is_climbing or wanders else _SETTLED
        has_stalled = scalars.step > 1 and scalars.error > bar * progress.least_error
        progress.stalled_steps = progress.stalled_steps + 1 if has_stalled else 0
        if scalars.step:  # The first error is only as right as the first flip rate.
            progress.least_error = min(progress.least_error, scalars.error)
        _average(coefficients, max(progress.stalled_steps, 1))

        is_stuck = is_climbing and progress.stalled_steps == _STUCK_STEPS
        if scalars.may_review:
            progress.reviewed_noise = scalars.noise
        is_clearer = scalars.noise * _REVIEW_RATIO < progress.reviewed_noise
        scalars.may_review = is_stuck or (is_clearer and (is_slow or not is_climbing))
        if is_stuck or not is_climbing:
            scalars.is_hasty = False
        elif not is_slow:
            scalars.is_hasty = True
        scalars.may_learn = True
        scalars.damping = _DAMPING if has_stalled else 1.0
        scalars.step += 1
        scalars.stage_step += 1

        patience = _AVERAGED_STEPS if wanders else 1
        has_settled = progress.stalled_steps >= (_PATIENCE if is_climbing else patience)
        may_end = has_settled and not scalars.may_review
        return scalars.step < (_LEAST_STEPS if may_end else _MAX_STEPS)


@helper
def _correct_first_flip_rate(scalars: Scalars) -> None:
    """The first r is short by as much as the bits' clarity was overrated."""
    clarity = (1 - 2 * scalars.flip_rate) / scalars.scale
    scalars.flip_rate = (1 - min(max(clarity, 0.1), 0.96)) / 2


@helper
def _rescale(state: State) -> None:
    """Take the denoiser's output as the mean, scaled so that the expected norm of x is 1."""
    _, coefficients, scalars = state
    energy = error = 1e-30
    for column in range(coefficients.mean.size):
        energy += np.float64(coefficients.new_mean[column]) ** 2
        error += coefficients.new_variance[column]
    scalars.scale = 1 / np.sqrt(energy + error)
    scalars.error = error / (energy + error)
    scale = np.float32(scalars.scale)
    for column in range(coefficients.mean.size):
        coefficients.mean[column] = scale * coefficients.new_mean[column]


@helper
def _average(coefficients: Coefficients, count: int) -> None:
    """Make the estimate the average of the last `count` means."""
    weight = np.float32(1 / count)
    for column in range(coefficients.mean.size):
        change = coefficients.mean[column] - coefficients.estimate[column]
        coefficients.estimate[column] += weight * change
