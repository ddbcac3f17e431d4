"""The prior for real signals: a Gaussian scale mixture whose scale is tied across neighbours.

Each coefficient has one of 16 variances, and its level is a Markov chain along the coefficients.
Forward-backward gives the exact posterior, and the chain's transitions are learned by EM, so that
it finds for itself whether the signal has narrow peaks, broad bands or no order at all.
"""

from typing import Any

import numpy as np

from receiver.jit import helper, kernel
from receiver.recovery.columns import Singles
from receiver.simd import fast_exp, load, splat, store, total

_f = np.float32
_LEVELS = 16
_RATIOS = 0.007 * 2.5 ** np.arange(_LEVELS)  # Each level's variance over that of the noise
_GAINS = (_RATIOS / (1 + _RATIOS)).astype(_f)
_RATES = (-0.5 / (1 + _RATIOS)).astype(_f)
_OFFSETS = (-0.5 * np.log1p(_RATIOS)).astype(_f)
_PRIOR_WEIGHT = 15  # In transitions, from each level


def _usual_transitions() -> Singles:
    """Mostly stay; sometimes move a level or two; rarely jump anywhere."""
    distance = np.abs(np.subtract.outer(np.arange(_LEVELS), np.arange(_LEVELS)))
    moves = np.where(distance > 0, 0.03 * 0.4 ** (distance - 1.0) + 0.003 / _LEVELS, 0)
    moves[0] *= 0.3  # Quiet stretches are long.
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)), _f)


USUAL_TRANSITIONS = _usual_transitions()


@helper
def _likelihoods(noisy: Singles, noise: float) -> Singles:
    """[N, level], up to a factor for each coefficient."""
    table = np.empty(noisy.size * _LEVELS, _f)
    rates, offsets = load(_RATES, 0, _LEVELS), load(_OFFSETS, 0, _LEVELS)
    for index in range(noisy.size):
        square = _f(noisy[index] * noisy[index] / noise)
        # Measured from the widest level, no exponent is positive, and one is never far below 0.
        widest = splat(square * _RATES[-1] + _OFFSETS[0], _LEVELS)
        store(table, index * _LEVELS, rates * splat(square, _LEVELS) + offsets - widest)
    for cell in range(table.size):
        table[cell] = fast_exp(max(table[cell], _f(-18)))
    return table


@helper
def _spread(beliefs: Singles, at: int, matrix: Singles) -> Any:
    """beliefs[at : at + 16] times the matrix, scaled to sum to about 1."""
    even = odd = splat(_f(0), _LEVELS)
    for level in range(0, _LEVELS, 2):
        cell = np.uint64(at + level)
        even = even + splat(beliefs[cell], _LEVELS) * load(matrix, level * _LEVELS, _LEVELS)
        odd = odd + splat(beliefs[cell + np.uint64(1)], _LEVELS) * load(
            matrix, (level + 1) * _LEVELS, _LEVELS
        )
    return (even + odd) * splat(_f(1) / total(load(beliefs, at, _LEVELS)), _LEVELS)


@helper
def _learn(left: Singles, right: Singles, transitions: Singles) -> None:
    for level in range(0, _LEVELS, 4):
        a = b = c = d = splat(_f(0), _LEVELS)
        for at in range(0, left.size - _LEVELS, _LEVELS):
            onward, cell = load(right, at + _LEVELS, _LEVELS), np.uint64(at + level)
            a = a + splat(left[cell], _LEVELS) * onward
            b = b + splat(left[cell + np.uint64(1)], _LEVELS) * onward
            c = c + splat(left[cell + np.uint64(2)], _LEVELS) * onward
            d = d + splat(left[cell + np.uint64(3)], _LEVELS) * onward
        for offset, pairs in enumerate((a, b, c, d)):
            row = (level + offset) * _LEVELS
            counts = pairs * load(transitions, row, _LEVELS)
            counts = counts + splat(_f(_PRIOR_WEIGHT), _LEVELS) * load(
                USUAL_TRANSITIONS, row, _LEVELS
            )
            store(transitions, row, counts * splat(_f(1) / total(counts), _LEVELS))


@kernel("f8(f4[::1], f8, f4[:, ::1], f4[::1])")
def denoise_chain(noisy: Singles, noise: float, transitions: Singles, mean: Singles) -> float:
    """Write the posterior mean, improve `transitions`, and return the sum of the variances."""
    likelihood, last = _likelihoods(noisy, noise), (noisy.size - 1) * _LEVELS
    reverse = np.empty_like(transitions)
    for level in range(_LEVELS):
        for other in range(_LEVELS):
            reverse[level, other] = transitions[other, level]
    # What the left says of each level before its own value is seen, and after; what the right says.
    before, left, right = (
        np.empty_like(likelihood),
        np.empty_like(likelihood),
        np.empty_like(likelihood),
    )
    from_left = from_right = splat(_f(1 / _LEVELS), _LEVELS)
    for at in range(0, last + 1, _LEVELS):  # Both sweeps at once: each alone would wait on itself.
        store(before, at, from_left)
        store(left, at, from_left * load(likelihood, at, _LEVELS))
        store(right, last - at, from_right * load(likelihood, last - at, _LEVELS))
        from_left, from_right = _spread(left, at, transitions), _spread(right, last - at, reverse)

    gains, variance = load(_GAINS, 0, _LEVELS), 0.0
    for index in range(noisy.size):
        at = index * _LEVELS
        posterior = load(before, at, _LEVELS) * load(right, at, _LEVELS)
        scale = _f(1) / total(posterior)
        gain, gain_square = (
            scale * total(posterior * gains),
            scale * total(posterior * gains * gains),
        )
        variance += gain * noise + max(gain_square - gain * gain, 0) * noisy[index] ** 2
        mean[index] = gain * noisy[index]  # Last, since the two may be one array.
        if index:  # Scaled so that left[i - 1] * transitions * right[i] is the pair's posterior
            scale /= total(load(left, at - _LEVELS, _LEVELS))
            store(right, at, load(right, at, _LEVELS) * splat(scale, _LEVELS))
    _learn(left, right, transitions)
    return variance
