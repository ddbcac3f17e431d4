"""The schedule for Hadamard sensing: full steps up the ladder, until the error stops falling.

The error falls in stairs. It slows as one rung is exhausted, and speeds up again if the next comes
within reach. So while a rung is still unread, the schedule waits through slow steps.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Record
from receiver.jit.kernels import helper
from receiver.recovery.bayes.state import Coefficients, State

_LEAST_STEPS = 4
_MAX_STEPS = 80
# A step has stalled if it leaves this share of the least error so far.
_SETTLED = 0.9
_SETTLED_PATIENTLY = 0.985
_PATIENCE = 6  # Stalled steps in a row
_FEW_ROWS = 40  # With fewer near an edge, the iterates wander, and are worth averaging.
_DAMPING = 0.8
_REVIEW_RATIO = 12  # Once the noise has fallen by this, another basis may be the best.
_REVIEW_STALL = 2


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
    def adopt(self, state: State) -> bool:
        _, coefficients, scalars = state
        progress = self.progress
        _rescale(state)
        if scalars.step == 0:  # The first r is short by as much as the bits' clarity was overrated.
            clarity = (1 - 2 * scalars.flip_rate) / scalars.scale
            scalars.flip_rate = (1 - min(max(clarity, 0.1), 0.96)) / 2
        is_climbing = scalars.row_variance > self.top_variance
        is_patient = is_climbing or scalars.curvature * scalars.row_variance < _FEW_ROWS
        bar = _SETTLED_PATIENTLY if is_patient else _SETTLED
        has_stalled = scalars.step > 1 and scalars.error > bar * progress.least_error
        progress.stalled_steps = progress.stalled_steps + 1 if has_stalled else 0
        progress.least_error = min(progress.least_error, scalars.error) if scalars.step else 1.0
        _average(coefficients, max(progress.stalled_steps, 1))

        if scalars.may_review:
            progress.reviewed_noise = scalars.noise
        is_clearer = scalars.step == 0 or scalars.noise * _REVIEW_RATIO < progress.reviewed_noise
        is_stuck = is_climbing and progress.stalled_steps == _REVIEW_STALL
        scalars.may_review = is_clearer or is_stuck
        scalars.may_learn = True
        scalars.damping = _DAMPING if has_stalled else 1.0
        scalars.step += 1
        scalars.stage_step += 1
        has_settled = progress.stalled_steps >= (_PATIENCE if is_patient else 1)
        return scalars.step < (_LEAST_STEPS if has_settled else _MAX_STEPS)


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
