"""What a sign says of its row, when a share rho of the signs are flipped.

    P(y | p) = rho + (1 - 2 rho) Phi(y p / w)

The width w is the prediction's standard deviation, with any excess that the bits show. The clarity
is 1 - 2 rho.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import fast_exp, spaced_zeros
from receiver.recovery.bayes.state import Rows, State

_LEAST_FLIP_RATE = 1e-4
_MOST_FLIP_RATE = 0.49
SIGNIFICANCE = 3.5  # Standard errors


class FlippedSigns(NamedTuple):
    """The likelihood of signs that may be flipped, with the normal law at each row's margin."""

    sharpness: Float32Vector  # 1 / w
    density: Float32Vector  # 0 for a missing row
    below: Float32Vector  # Phi; 1/2 for a missing row

    @kernel
    def output_step(self, state: State) -> None:
        rows, _, scalars = state
        _tabulate(self, rows, scalars.excess_variance)
        if scalars.may_learn:
            _learn(self, state)

        flip_rate = float32(scalars.flip_rate)
        clarity = float32(1 - 2 * scalars.flip_rate)
        damping = float32(scalars.damping)
        curvature = power = float32(0)
        for row in range(rows.sign.size):
            sharpness = self.sharpness[row]
            pull = clarity * self.density[row] * sharpness / (flip_rate + clarity * self.below[row])
            curvature += pull * (pull + rows.margin[row] * sharpness)
            power += pull * pull
            rows.score[row] += damping * (rows.sign[row] * pull - rows.score[row])
        # The two agree on average. The curvature is exact, but a few rows can make it negative.
        safe_curvature = max(float(curvature), float(power) / 2, scalars.curvature / 4)
        scalars.curvature += scalars.damping * (safe_curvature - scalars.curvature)
        scalars.noise = 1 / max(scalars.curvature, 1e-3)


@kernel
def new_flipped_signs(rows: int) -> FlippedSigns:
    return FlippedSigns(spaced_zeros(rows), spaced_zeros(rows), spaced_zeros(rows))


@helper
def normal_density(x: float32) -> float32:
    return float32(0.39894228) * fast_exp(float32(-0.5) * x * x)


@helper
def mills_ratio(x: float32) -> float32:
    """The chance of more than x >= 0, over the density at x (Abramowitz and Stegun, 26.2.17)."""
    t = float32(1) / (float32(1) + float32(0.2316419) * x)
    series = float32(1.781477937) + t * (float32(-1.821255978) + t * float32(1.330274429))
    return float32(t * (float32(0.31938153) + t * (float32(-0.356563782) + t * series)))


@helper
def _tabulate(normal: FlippedSigns, rows: Rows, excess_variance: float) -> None:
    excess = float32(excess_variance)
    for row in range(rows.sign.size):
        sharpness = float32(1) / np.sqrt(rows.variance[row] + excess)
        margin = rows.sign[row] * rows.prediction[row] * sharpness
        normal.sharpness[row] = sharpness
        rows.margin[row] = min(max(margin, float32(-7)), float32(7))
    for row in range(rows.sign.size):
        margin = rows.margin[row]
        density = normal_density(margin)
        tail = density * mills_ratio(abs(margin))
        normal.density[row] = density * abs(rows.sign[row])
        normal.below[row] = tail if margin < 0 else float32(1) - tail


@helper
def _better_flip_rate(below: Float32Vector, flip_rate: float) -> float:
    """A Newton step on the likelihood. A missing row has Phi = 1/2, and so no say."""
    rho = float32(flip_rate)
    clarity = float32(1 - 2 * flip_rate)
    slope = float32(0)
    information = float32(1e-3)
    for row in range(below.size):
        term = (float32(1) - float32(2) * below[row]) / (rho + clarity * below[row])
        slope += term
        information += term * term
    better = flip_rate + float(slope / information)
    return min(max(better, flip_rate / 4, _LEAST_FLIP_RATE), _MOST_FLIP_RATE)


@helper
def _width_slope(
    normal: FlippedSigns, margin: Float32Vector, flip_rate: float
) -> tuple[float, float]:
    """The slope of the log-likelihood in log w, and its Fisher information."""
    rho = float32(flip_rate)
    clarity = float32(1 - 2 * flip_rate)
    slope = float32(0)
    information = float32(1)
    for row in range(margin.size):
        term = -clarity * normal.density[row] * margin[row] / (rho + clarity * normal.below[row])
        slope += term
        information += term * term
    return float(slope), float(information)


@helper
def _learn(normal: FlippedSigns, state: State) -> None:
    """Fit the flip rate and the excess variance."""
    rows, _, scalars = state
    for _step in range(2):
        scalars.flip_rate = _better_flip_rate(normal.below, scalars.flip_rate)
    slope, information = _width_slope(normal, rows.margin, scalars.flip_rate)
    log_widening = min(max(slope / information, -0.7), 0.7)
    widened = (scalars.error + scalars.excess_variance) * np.exp(2 * log_widening)
    # Unless an excess had to be significant, chance alone would blur the bits.
    significant = np.log(widened / scalars.error) / 2 > SIGNIFICANCE / np.sqrt(information)
    excess = min(widened - scalars.error, 10.0) if significant else 0.0
    if excess != scalars.excess_variance:
        scalars.excess_variance = excess
        _tabulate(normal, rows, excess)
        scalars.flip_rate = _better_flip_rate(normal.below, scalars.flip_rate)
