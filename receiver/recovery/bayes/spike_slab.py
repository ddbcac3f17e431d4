"""The prior for exactly sparse signals: each coefficient is zero, or else Gaussian."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Vector, Record
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import fast_exp
from receiver.recovery.bayes.state import Coefficients, State


class Mixture(Record):
    """The learned parameters of the spike-and-slab prior."""

    density: float  # The share of coefficients that are not zero
    slab: float  # Their variance


@helper
def fill_sparse_posterior(
    mixture: Mixture,
    noisy: Float32Vector,
    noise: float,
    rounds: int,
    active: Float32Vector,
    mean: Float32Vector,
    variance: Float32Vector,
) -> None:
    """After `rounds` of fitting the mixture by expectation-maximisation."""
    gain = float32(0)
    for _ in range(rounds):
        density = mixture.density
        gain = float32(mixture.slab / (mixture.slab + noise))
        odds_against = float32((1 - density) / density * np.sqrt(1 + mixture.slab / noise))
        rate = float32(-0.5 * gain / noise)
        count = float32(1e-9)
        energy = float32(0)
        for column in range(noisy.size):
            square = noisy[column] * noisy[column]
            chance = float32(1) / (float32(1) + odds_against * fast_exp(rate * square))
            active[column] = chance
            count += chance
            energy += chance * square
        mixture.density = min(max(float(count), 0.5) / noisy.size, 0.9)
        mixture.slab = max(float(gain * (noise + gain * energy / count)), 0.1 * noise)
    slab_variance = float32(gain * noise)
    for column in range(noisy.size):
        shrunk = gain * noisy[column]
        chance = active[column]
        mean[column] = chance * shrunk
        doubt = (float32(1) - chance) * shrunk * shrunk
        variance[column] = chance * (slab_variance + doubt)


@kernel
def denoise_sparse(mixture: Mixture, coefficients: Coefficients, noise: float, rounds: int) -> None:
    fill_sparse_posterior(
        mixture,
        coefficients.noisy,
        noise,
        rounds,
        coefficients.active,
        coefficients.new_mean,
        coefficients.new_variance,
    )


@helper
def _looks_sparse(coefficients: Coefficients, step: int) -> bool:
    """False if the active coefficients huddle together, are many, or leave much unexplained."""
    active = coefficients.active
    count = sure_energy = all_energy = float32(0)
    for column in range(active.size):
        energy = coefficients.new_mean[column] * coefficients.new_mean[column]
        count += active[column]
        all_energy += energy + coefficients.new_variance[column]
        sure_energy += energy if active[column] > float32(0.9) else float32(0)
    pairs = float32(0)  # Of active coefficients at most three apart
    for column in range(active.size - 3):
        pairs += active[column] * (active[column + 1] + active[column + 2] + active[column + 3])
    by_chance = 3 * count * count / active.size
    # The log-likelihood ratio of a Poisson count
    surprise = pairs * np.log(pairs / by_chance) - pairs + by_chance if pairs > by_chance else 0.0
    explained = step == 0 or sure_energy > 0.5 * all_energy
    return bool(surprise < 8 and count < active.size / 6 and explained)


class SpikeAndSlab(NamedTuple):
    """The prior under which each coefficient is zero, or else Gaussian."""

    mixture: Mixture

    @helper
    def denoise(self, state: State) -> None:
        _, coefficients, scalars = state
        denoise_sparse(self.mixture, coefficients, scalars.noise, 2)
        scalars.prior_fits = scalars.is_averaging or _looks_sparse(coefficients, scalars.step)
