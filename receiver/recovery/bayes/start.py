"""The first r, from the Hamming counters."""

import numpy as np

from receiver.jit.kernels import kernel
from receiver.recovery.bayes.spike_slab import Mixture, denoise_sparse
from receiver.recovery.bayes.state import State
from receiver.recovery.packing import count_ones, unpack_signs
from receiver.recovery.records import Observations


@kernel
def start_from_counters(windows: Observations, index: int, mixture: Mixture, state: State) -> None:
    """By the paper's Lemma 1: (M - 2 H_j) / M = (1 - 2 rho) (2 / pi) arcsin(x_j)."""
    rows, coefficients, scalars = state
    noisy = coefficients.noisy
    bit_count = count_ones(windows.received[index])
    for column in range(noisy.size):
        noisy[column] = (bit_count - 2 * windows.hamming[index, column]) / bit_count * (np.pi / 2)
    noise = (np.pi / 2) ** 2 / bit_count
    mixture.density = 0.02
    mixture.slab = 25 / noisy.size
    denoise_sparse(mixture, coefficients, noise, 4)

    # x has unit norm, so what the counters hold beyond their noise is the clarity, 1 - 2 rho.
    energy = 0.0
    for column in range(noisy.size):
        energy += coefficients.new_mean[column] ** 2 + coefficients.new_variance[column]
    clarity = min(max(np.sqrt(energy), 0.1), 0.96)
    for column in range(noisy.size):
        angle = min(max(noisy[column] / np.float32(clarity), np.float32(-1.6)), np.float32(1.6))
        # The sine's series undoes the arcsine; within the noise, that would only distort.
        square = angle * angle if abs(angle) > 5 * np.sqrt(noise) / clarity else 0
        noisy[column] = angle * (1 - square / 6 * (1 - square / 20))
    mixture.slab /= clarity**2
    scalars.noise = noise / clarity**2
    scalars.curvature = 1 / scalars.noise
    scalars.flip_rate = (1 - clarity) / 2

    signs = np.empty(rows.sign.size, np.int16)
    unpack_signs(windows.bits[index], windows.received[index], signs)
    # Each row's own part in the counters, for the first Onsager term to take out again.
    first_score = np.float32(clarity * (2 / np.pi) ** 1.5)
    for row in range(signs.size):
        rows.sign[row] = signs[row]
        rows.score[row] = first_score * signs[row]
