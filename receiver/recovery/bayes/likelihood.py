"""What the bits say, under P(y | p) = rho + (1 - 2 rho) Phi(y p / w); it also learns rho and w."""

import numpy as np

from receiver.jit import helper, kernel
from receiver.recovery.bayes.state import (
    BELOW,
    CURVATURE,
    DENSITY,
    ERROR,
    EXCESS,
    FIELD,
    FLIPS,
    MARGIN,
    NOISE,
    SCORE,
    SIGN,
    SPREAD,
)
from receiver.recovery.columns import Floats, Singles
from receiver.simd import fast_exp

_f = np.float32
_LEAST_FLIPS, _MOST_FLIPS = 1e-4, 0.49
_SIGNIFICANCE = 3.5  # Standard errors


@helper
def _tabulate(rows: Singles, excess: float) -> None:
    """For each row: u = y p / w, the normal density at u, and the normal distribution below it."""
    sign, field, spread = rows[SIGN], rows[FIELD], rows[SPREAD]
    margin, density, below, extra = rows[MARGIN], rows[DENSITY], rows[BELOW], _f(excess)
    for row in range(sign.size):
        margin[row] = min(max(sign[row] * field[row] / np.sqrt(spread[row] + extra), _f(-7)), _f(7))
    for row in range(sign.size):
        u = margin[row]
        bell = _f(0.39894228) * fast_exp(_f(-0.5) * u * u)
        t = _f(1) / (_f(1) + _f(0.2316419) * abs(u))  # Abramowitz and Stegun, 26.2.17
        series = _f(1.781477937) + t * (_f(-1.821255978) + t * _f(1.330274429))
        tail = bell * t * (_f(0.31938153) + t * (_f(-0.356563782) + t * series))
        density[row], below[row] = bell * abs(sign[row]), tail if u < 0 else _f(1) - tail


@helper
def _better_flip_rate(below: Singles, flips: float) -> float:
    """A Newton step on the likelihood. A missing row has Phi = 1/2, and so no say."""
    slope, bend, rho, clarity = _f(0), _f(1e-3), _f(flips), _f(1 - 2 * flips)
    for row in range(below.size):
        term = (_f(1) - _f(2) * below[row]) / (rho + clarity * below[row])
        slope, bend = slope + term, bend + term * term
    return min(max(flips + float(slope / bend), flips / 4, _LEAST_FLIPS), _MOST_FLIPS)


@helper
def _width_slope(rows: Singles, flips: float) -> tuple[float, float]:
    """The slope of the log-likelihood in log w, and its Fisher information."""
    margin, density, below = rows[MARGIN], rows[DENSITY], rows[BELOW]
    slope, bend, rho, clarity = _f(0), _f(1), _f(flips), _f(1 - 2 * flips)
    for row in range(margin.size):
        term = -clarity * density[row] * margin[row] / (rho + clarity * below[row])
        slope, bend = slope + term, bend + term * term
    return float(slope), float(bend)


@helper
def _learn(rows: Singles, scalars: Floats) -> None:
    for _ in range(2):
        scalars[FLIPS] = _better_flip_rate(rows[BELOW], scalars[FLIPS])
    slope, bend = _width_slope(rows, scalars[FLIPS])
    variance = scalars[ERROR]
    widened = (variance + scalars[EXCESS]) * np.exp(2 * min(max(slope / bend, -0.7), 0.7))
    # Unless an excess had to be significant, chance alone would blur the bits.
    significant = np.log(widened / variance) / 2 > _SIGNIFICANCE / np.sqrt(bend)
    excess = min(widened - variance, 10.0) if significant else 0.0
    if excess != scalars[EXCESS]:
        scalars[EXCESS] = excess
        _tabulate(rows, excess)
        scalars[FLIPS] = _better_flip_rate(rows[BELOW], scalars[FLIPS])


@kernel("void(f4[:, ::1], f8[::1], f8, b1)")
def listen(rows: Singles, scalars: Floats, damping: float, learn: bool) -> None:
    """From FIELD and SPREAD, update SCORE and the NOISE of the next r; and FLIPS and EXCESS."""
    _tabulate(rows, scalars[EXCESS])
    if learn:
        _learn(rows, scalars)

    sign, score, spread = rows[SIGN], rows[SCORE], rows[SPREAD]
    margin, density, below = rows[MARGIN], rows[DENSITY], rows[BELOW]
    rho, clarity, extra, step = (
        _f(scalars[FLIPS]),
        _f(1 - 2 * scalars[FLIPS]),
        _f(scalars[EXCESS]),
        _f(damping),
    )
    curvature = power = _f(0)
    for row in range(sign.size):
        sharpness = _f(1) / np.sqrt(spread[row] + extra)
        pull = clarity * density[row] * sharpness / (rho + clarity * below[row])
        curvature += pull * (pull + margin[row] * sharpness)
        power += pull * pull
        score[row] += step * (sign[row] * pull - score[row])
    # The two agree on average. The curvature is the exact one, but few rows can make it negative.
    scalars[CURVATURE] += damping * (
        max(curvature, power / 2, scalars[CURVATURE] / 4) - scalars[CURVATURE]
    )
    scalars[NOISE] = 1 / max(scalars[CURVATURE], 1e-3)
