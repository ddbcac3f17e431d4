"""Reads a window's estimate, and how far to trust it, off the iteration's end."""

import numpy as np

from receiver.jit.kernels import kernel
from receiver.recovery.bayes.state import State
from receiver.recovery.records import Solutions


@kernel
def conclude(state: State, is_sparse: bool, out: Solutions, index: int) -> None:
    estimate = state.coefficients.estimate
    energy = 0.0
    largest = 0
    for column in range(estimate.size):
        energy += np.float64(estimate[column]) ** 2
        if abs(estimate[column]) > abs(estimate[largest]):
            largest = column
    usable = 0 < energy < np.inf

    coefficients = out.coefficients[index]
    scale = 1 / np.sqrt(energy)
    bar = 2 * np.sqrt(state.scalars.noise)
    count = 0
    for column in range(estimate.size):
        coefficients[column] = estimate[column] * scale if usable else column == largest
        if is_sparse:
            stands_out = state.coefficients.active[column] > 0.5
        else:
            stands_out = abs(coefficients[column]) > bar
        if stands_out or column == largest:
            out.support[index, count] = column
            count += 1

    # The posterior mean has norm cos(t), at an angle t from the truth, and variance sin(t)^2.
    cosine = np.sqrt(max(1 - state.scalars.error, 0.0)) if usable else 0.0
    evidence = out.evidence[index]
    evidence.flip_rate = state.scalars.flip_rate if usable else 0.5
    evidence.sparsity = count
    evidence.predicted_error = np.sqrt(2 - 2 * cosine)
