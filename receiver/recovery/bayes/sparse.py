"""The start from the Hamming counters, and the whole iteration for sparse signals."""

import numpy as np

from receiver.jit import helper, kernel
from receiver.recovery.bayes.likelihood import listen
from receiver.recovery.bayes.products import Bytes, gather, project_columns
from receiver.recovery.bayes.spike_slab import denoise_sparse, looks_sparse
from receiver.recovery.bayes.state import (
    ACTIVE,
    CURVATURE,
    ERROR,
    EXCESS,
    FLIPS,
    MEAN,
    NEW_MEAN,
    NEW_VARIANCE,
    NOISE,
    NOISY,
    PRIOR_DENSITY,
    PRIOR_SLAB,
    SCORE,
    SIGN,
    STATE,
    STEP,
    SUM,
    VARIANCE,
)
from receiver.recovery.columns import Floats, Indices, Shorts, Singles
from receiver.recovery.hamming import Counters
from receiver.recovery.packing import Words, count_ones, unpack_signs

_LEFT_OUT = 0.02  # The share of the error that a column must carry to join the working set
# Sharpened any faster, the likelihood can mistake a small missing coefficient for flips, for good.
_COOLING = 0.45
_SETTLED, _DAMPING = 0.8, 0.9
_MAX_COOLING_STEPS, _AVERAGED_STEPS, _LEARNING_STEPS = 24, 10, 4
_MEDIAN_OVER_MEAN = 0.88  # Of the squared error, which a missed coefficient now and then inflates


@kernel(f"void(u8[::1], u8[::1], i4[::1], {STATE})")
def start(
    bits: Words,
    received: Words,
    hamming: Counters,
    rows: Singles,
    columns: Singles,
    scalars: Floats,
) -> None:
    """The first r, by the paper's Lemma 1: (M - 2 H_j) / M = (1 - 2 rho) (2 / pi) arcsin(x_j)."""
    bit_count, noisy = count_ones(received), columns[NOISY]
    for column in range(noisy.size):
        noisy[column] = (bit_count - 2 * hamming[column]) / bit_count * (np.pi / 2)
    scalars[NOISE], scalars[PRIOR_DENSITY] = (np.pi / 2) ** 2 / bit_count, 0.02
    scalars[PRIOR_SLAB] = 25 / noisy.size
    denoise_sparse(columns, scalars, 4)
    # x has unit norm, so what the counters hold beyond their noise is 1 - 2 rho.
    energy = 0.0
    for column in range(noisy.size):
        energy += columns[NEW_MEAN, column] ** 2 + columns[NEW_VARIANCE, column]
    clarity = min(max(np.sqrt(energy), 0.1), 0.96)
    for column in range(noisy.size):
        angle = min(max(noisy[column] / np.float32(clarity), np.float32(-1.6)), np.float32(1.6))
        bent = angle * angle if abs(angle) > 5 * np.sqrt(scalars[NOISE]) / clarity else 0
        noisy[column] = angle * (1 - bent / 6 * (1 - bent / 20))
    scalars[NOISE] /= clarity**2
    scalars[PRIOR_SLAB] /= clarity**2
    scalars[FLIPS], scalars[CURVATURE] = (1 - clarity) / 2, 1 / scalars[NOISE]

    signs = np.empty(64 * bits.size, np.int16)
    unpack_signs(bits, received, signs)
    # Each row's own part in the counters, which the first projection takes out again.
    echo = np.float32(clarity * (2 / np.pi) ** 1.5)
    for row in range(rows.shape[1]):
        rows[SIGN, row], rows[SCORE, row] = signs[row], echo * signs[row]


@kernel(f"void({STATE}, f8)")
def adopt(rows: Singles, columns: Singles, scalars: Floats, damping: float) -> None:
    """Blend NEW_MEAN and NEW_VARIANCE in, and rescale so that the expected norm of x is 1."""
    mean, variance, step = columns[MEAN], columns[VARIANCE], np.float32(damping)
    energy = error = np.float32(0)
    for column in range(mean.size):
        mean[column] += step * (columns[NEW_MEAN, column] - mean[column])
        variance[column] += step * (columns[NEW_VARIANCE, column] - variance[column])
        energy, error = energy + mean[column] * mean[column], error + variance[column]
    scale = np.float32(1 / np.sqrt(energy + error + 1e-12))
    for column in range(mean.size):
        mean[column] *= scale
        variance[column] *= scale * scale
    score = rows[SCORE]
    for row in range(score.size):
        score[row] /= scale
    # M signs cannot fix a direction to better than about 1 / M.
    scalars[ERROR] = max(error * scale * scale, 1 / score.size**2)
    scalars[STEP] += 1


@helper
def _working_set(columns: Singles, error: float, chosen: Indices) -> tuple[int, float]:
    """Choose the columns that matter, and zero the others. Returns the count and the rest."""
    mean, variance = columns[MEAN], columns[VARIANCE]
    count, rest, bar = 0, 0.0, np.float32(_LEFT_OUT * error)
    for column in range(mean.size):
        if mean[column] * mean[column] + variance[column] > bar or columns[ACTIVE, column] > 0.1:
            chosen[count] = column
            count += 1
        else:
            rest += mean[column] * mean[column] + variance[column]
            mean[column] = 0
    return count, rest


@kernel(f"b1(i2[:, ::1], i1[:, ::1], f4[::1], {STATE}, b1)")
def iterate_sparse(
    entries: Shorts,
    narrow: Bytes,
    steps: Singles,
    rows: Singles,
    columns: Singles,
    scalars: Floats,
    may_doubt: bool,
) -> bool:
    """Leave the estimate in SUM, or return False as soon as the signal does not look sparse.

    Few rows lie near the boundary in the end, so the iterates wander about the posterior mean.
    Once the error has stopped falling, they are damped and averaged.
    """
    chosen, averaged, errors, heat = np.empty(steps.size, np.int32), 0, 0.0, 0.0
    while True:
        denoise_sparse(columns, scalars, 2)
        if may_doubt and not averaged and not looks_sparse(columns, scalars[STEP]):
            return False
        # An excess that lasts may be analog noise, or it may be a tail of small coefficients.
        if may_doubt and averaged == _LEARNING_STEPS and scalars[EXCESS] > 0:
            return False
        before, damping = scalars[ERROR], _DAMPING if averaged else 1.0
        adopt(rows, columns, scalars, damping)
        settled = scalars[ERROR] > max(_SETTLED * before, _COOLING * heat) and scalars[STEP] > 1
        if averaged or settled or scalars[STEP] >= _MAX_COOLING_STEPS:
            averaged += 1
            for column in range(steps.size):  # Later iterates weigh more.
                earlier = columns[SUM, column] if averaged > 1 else np.float32(0)
                columns[SUM, column] = earlier + np.float32(averaged) * columns[NEW_MEAN, column]
            errors += averaged * scalars[ERROR]
            if averaged == _AVERAGED_STEPS:
                scalars[ERROR] = _MEDIAN_OVER_MEAN * errors / (averaged * (averaged + 1) / 2)
                return True
        count, rest = _working_set(columns, scalars[ERROR], chosen)
        heat = max(_COOLING * heat, scalars[ERROR])
        # At K = 1 all of the variance is along x, and would bring no row near the boundary.
        blur = max(rest + heat - scalars[ERROR], 0.1 * heat)
        project_columns(entries, steps, chosen[:count], blur, rows, columns)
        listen(rows, scalars, damping, averaged <= _LEARNING_STEPS)
        gather(narrow, steps, rows, columns, scalars)
