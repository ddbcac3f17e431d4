"""The prior for real signals: a Gaussian scale mixture whose scale is tied across neighbours.

Each coefficient has one of 16 variances, and its level is a Markov chain along the coefficients.
Forward-backward gives the exact posterior, and the chain's transitions are learned by
expectation-maximisation, so that it finds for itself whether the signal has narrow peaks, broad
bands or no order at all. A table here has 16 values for each coefficient, one after another.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Matrix, Float32Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import fast_exp, load, splat, store, total

_LEVELS = 16
_RATIOS = 0.007 * 2.5 ** np.arange(_LEVELS)  # Each level's variance over that of the noise
_GAINS = (_RATIOS / (1 + _RATIOS)).astype(float32)
# A level's log-likelihood is its rate times r^2 / noise, plus its offset.
_RATES = (-0.5 / (1 + _RATIOS)).astype(float32)
_OFFSETS = (-0.5 * np.log1p(_RATIOS)).astype(float32)
_PRIOR_WEIGHT = 15  # The usual transitions count as this many seen, from each level.


def _usual_transitions() -> Float32Matrix:
    """Mostly stay; sometimes move a level or two; rarely jump anywhere."""
    distance = np.abs(np.subtract.outer(np.arange(_LEVELS), np.arange(_LEVELS)))
    moves = np.where(distance > 0, 0.03 * 0.4 ** (distance - 1.0) + 0.003 / _LEVELS, 0)
    moves[0] *= 0.3  # Quiet stretches are long.
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)), float32)


USUAL_TRANSITIONS = _usual_transitions()


class Tables(NamedTuple):
    """Scratch memory for the chain prior, which costs too much to allocate at each call."""

    likelihood: Float32Vector  # Of each level, up to a factor for each coefficient
    before: Float32Vector  # What the left says of a coefficient's level
    left: Float32Vector  # The same, once its own value is seen
    right: Float32Vector  # What the right and its own value say

    @classmethod
    def empty(cls, length: int) -> "Tables":
        return cls(*np.empty((len(cls._fields), length * _LEVELS), float32))


@helper
def _fill_likelihoods(noisy: Float32Vector, noise: float, table: Float32Vector) -> None:
    rates = load(_RATES, 0, _LEVELS)
    offsets = load(_OFFSETS, 0, _LEVELS)
    for index in range(noisy.size):
        square = float32(noisy[index] * noisy[index] / noise)
        # Measured from the widest level, no exponent is positive, and one is never far below 0.
        widest = splat(square * _RATES[-1] + _OFFSETS[0], _LEVELS)
        store(table, index * _LEVELS, rates * splat(square, _LEVELS) + offsets - widest)
    for cell in range(table.size):
        table[cell] = fast_exp(max(table[cell], float32(-18)))


@helper
def _belief(table: Float32Vector, cell: int) -> Any:
    """One cell in every lane. An unsigned index spares Numba's check for a negative one."""
    return splat(table[np.uint64(cell)], _LEVELS)


@helper
def _propagate(beliefs: Float32Vector, at: int, matrix: Float32Matrix) -> Any:
    """beliefs[at : at + 16] times the matrix, scaled to sum to about 1."""
    even = odd = splat(float32(0), _LEVELS)  # Two sums, so that neither waits for the other
    for level in range(0, _LEVELS, 2):
        even += _belief(beliefs, at + level) * load(matrix, level * _LEVELS, _LEVELS)
        odd += _belief(beliefs, at + level + 1) * load(matrix, (level + 1) * _LEVELS, _LEVELS)
    return (even + odd) * splat(float32(1) / total(load(beliefs, at, _LEVELS)), _LEVELS)


@helper
def _learn(left: Float32Vector, right: Float32Vector, transitions: Float32Matrix) -> None:
    """Count the transitions between neighbours, from four levels at a time."""
    prior_weight = splat(float32(_PRIOR_WEIGHT), _LEVELS)
    for level in range(0, _LEVELS, 4):
        a = b = c = d = splat(float32(0), _LEVELS)
        for at in range(0, left.size - _LEVELS, _LEVELS):
            onward = load(right, at + _LEVELS, _LEVELS)
            a += _belief(left, at + level) * onward
            b += _belief(left, at + level + 1) * onward
            c += _belief(left, at + level + 2) * onward
            d += _belief(left, at + level + 3) * onward
        for offset, pairs in enumerate((a, b, c, d)):
            row = (level + offset) * _LEVELS
            counts = pairs * load(transitions, row, _LEVELS)
            counts += prior_weight * load(USUAL_TRANSITIONS, row, _LEVELS)
            store(transitions, row, counts * splat(float32(1) / total(counts), _LEVELS))


@kernel
def denoise_chain(
    noisy: Float32Vector,
    noise: float,
    transitions: Float32Matrix,
    mean: Float32Vector,
    tables: Tables,
) -> float:
    """Write the posterior mean, improve `transitions`, and return the sum of the variances."""
    likelihood, before, left, right = tables
    _fill_likelihoods(noisy, noise, likelihood)
    reverse = np.empty((_LEVELS, _LEVELS), float32)
    for level in range(_LEVELS):
        for other in range(_LEVELS):
            reverse[level, other] = transitions[other, level]
    last = likelihood.size - _LEVELS
    from_left = from_right = splat(float32(1 / _LEVELS), _LEVELS)
    for at in range(0, last + 1, _LEVELS):  # Both sweeps at once: each alone would wait on itself.
        store(before, at, from_left)
        store(left, at, from_left * load(likelihood, at, _LEVELS))
        store(right, last - at, from_right * load(likelihood, last - at, _LEVELS))
        from_left = _propagate(left, at, transitions)
        from_right = _propagate(right, last - at, reverse)

    gains = load(_GAINS, 0, _LEVELS)
    variance = 0.0
    for index in range(noisy.size):
        at = index * _LEVELS
        posterior = load(before, at, _LEVELS) * load(right, at, _LEVELS)
        scale = float32(1) / total(posterior)
        gain = scale * total(posterior * gains)
        gain_square = scale * total(posterior * gains * gains)
        variance += gain * noise + max(gain_square - gain * gain, 0) * noisy[index] ** 2
        mean[index] = gain * noisy[index]  # Last, since the two may be one array.
        if index:  # Scaled so that left[i - 1] * transitions * right[i] is the pair's posterior
            scale /= total(load(left, at - _LEVELS, _LEVELS))
            store(right, at, load(right, at, _LEVELS) * splat(scale, _LEVELS))
    _learn(left, right, transitions)
    return variance
