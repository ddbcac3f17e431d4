"""How much of each new mean to adopt, and when to stop."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Record
from receiver.jit.kernels import helper, kernel
from receiver.recovery.bayes.state import State

# Annealed any faster, the likelihood can mistake a small missing coefficient for flips, for good.
_COOLING = 0.45
_MAX_COOLING_STEPS = 24
_COOLED = 0.8  # Once a step leaves this share of the error, averaging begins.
_AVERAGED_STEPS = 10
_LEARNING_STEPS = 4  # Of the averaged ones
_DAMPING = 0.9
_MEDIAN_OVER_MEAN = 0.88  # Of the squared error, which a missed coefficient now and then inflates

_MAX_SETTLING_STEPS = 14
_LEAST_SETTLING_STEPS = 4
_SETTLED = 0.98


class Average(Record):
    """Counts the iterates that a schedule has averaged, and sums their errors."""

    steps: int
    weighted_errors: float


class Annealing(NamedTuple):
    """The schedule for a sparse signal, whose error falls fast and far.

    Few rows lie near the boundary in the end, so the iterates wander about the posterior mean. Once
    the error has stopped falling, they are damped and averaged.
    """

    average: Average
    may_give_up: bool  # Whether to end as soon as the signal does not look sparse

    @helper
    def adopt(self, state: State) -> bool:
        _, coefficients, scalars = state
        average = self.average
        # An excess that lasts may be analog noise, or it may be a tail of small coefficients.
        has_tail = average.steps == _LEARNING_STEPS and scalars.excess_variance > 0
        scalars.prior_fits = not (self.may_give_up and (has_tail or not scalars.prior_fits))
        if not scalars.prior_fits:
            return False

        floor = _COOLING * scalars.annealed_error if scalars.stage_step else 0.0
        before = scalars.error
        scalars.damping = _DAMPING if average.steps else 1.0
        _adopt_mean(state)
        cooled = scalars.error > max(_COOLED * before, floor) and scalars.step > 1
        if average.steps or cooled or scalars.step >= _MAX_COOLING_STEPS:
            scalars.is_averaging = True
            average.steps += 1
            weight = np.float32(average.steps)  # Later iterates weigh more.
            for column in range(coefficients.estimate.size):
                earlier = coefficients.estimate[column] if average.steps > 1 else np.float32(0)
                coefficients.estimate[column] = earlier + weight * coefficients.new_mean[column]
            average.weighted_errors += average.steps * scalars.error
        if average.steps == _AVERAGED_STEPS:
            weights = _AVERAGED_STEPS * (_AVERAGED_STEPS + 1) / 2
            scalars.error = _MEDIAN_OVER_MEAN * average.weighted_errors / weights
            return False
        scalars.annealed_error = max(floor, scalars.error)
        scalars.may_learn = average.steps <= _LEARNING_STEPS
        return True


class Settling(NamedTuple):
    """The schedule for a dense signal: full steps, until the error stops falling."""

    max_steps: int = _MAX_SETTLING_STEPS

    @helper
    def adopt(self, state: State) -> bool:
        _, coefficients, scalars = state
        if not scalars.prior_fits:
            return False
        before = scalars.error
        scalars.damping = 1.0
        scalars.may_learn = True
        _adopt_mean(state)
        scalars.may_review = scalars.stage_step == 1
        settled = scalars.stage_step > _LEAST_SETTLING_STEPS and scalars.error > _SETTLED * before
        if not settled and scalars.stage_step <= self.max_steps:
            return True
        for column in range(coefficients.estimate.size):
            coefficients.estimate[column] = coefficients.new_mean[column]
        return False


@kernel
def _adopt_mean(state: State) -> None:
    """Move towards the denoiser's output, and rescale so that the expected norm of x is 1."""
    rows, coefficients, scalars = state
    mean = coefficients.mean
    variance = coefficients.variance
    damping = np.float32(scalars.damping)
    energy = error = np.float32(0)
    for column in range(mean.size):
        mean[column] += damping * (coefficients.new_mean[column] - mean[column])
        variance[column] += damping * (coefficients.new_variance[column] - variance[column])
        energy += mean[column] * mean[column]
        error += variance[column]
    scale = np.float32(1 / np.sqrt(energy + error + 1e-12))
    for column in range(mean.size):
        mean[column] *= scale
        variance[column] *= scale * scale
    for row in range(rows.score.size):
        rows.score[row] /= scale
    # M signs cannot fix a direction to better than about 1 / M.
    scalars.error = max(float(error * scale * scale), 1 / rows.score.size**2)
    scalars.step += 1
    scalars.stage_step += 1
