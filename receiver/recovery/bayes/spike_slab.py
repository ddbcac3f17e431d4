"""The prior for exactly sparse signals: each coefficient is zero, or else Gaussian."""

import numpy as np

from receiver.jit import helper, kernel
from receiver.recovery.bayes.state import (
    ACTIVE,
    NEW_MEAN,
    NEW_VARIANCE,
    NOISE,
    NOISY,
    PRIOR_DENSITY,
    PRIOR_SLAB,
)
from receiver.recovery.columns import Floats, Singles
from receiver.simd import fast_exp

_f = np.float32


@kernel("void(f4[:, ::1], f8[::1], i8)")
def denoise_sparse(columns: Singles, scalars: Floats, rounds: int) -> None:
    """NEW_MEAN, NEW_VARIANCE and ACTIVE from NOISY, in `rounds` of learning the prior by EM."""
    noisy, active, noise = columns[NOISY], columns[ACTIVE], scalars[NOISE]
    gain = _f(0)
    for _ in range(rounds):
        density, slab = scalars[PRIOR_DENSITY], scalars[PRIOR_SLAB]
        gain, count, energy = _f(slab / (slab + noise)), _f(1e-9), _f(0)
        odds_against = _f((1 - density) / density * np.sqrt(1 + slab / noise))
        rate = _f(-0.5 * gain / noise)
        for column in range(noisy.size):
            square = noisy[column] * noisy[column]
            active[column] = chance = _f(1) / (_f(1) + odds_against * fast_exp(rate * square))
            count, energy = count + chance, energy + chance * square
        scalars[PRIOR_DENSITY] = min(max(count, 0.5) / noisy.size, 0.9)
        scalars[PRIOR_SLAB] = max(gain * (noise + gain * energy / count), 0.1 * noise)
    mean, variance, floor = columns[NEW_MEAN], columns[NEW_VARIANCE], _f(gain * noise)
    for column in range(noisy.size):
        shrunk, chance = gain * noisy[column], active[column]
        mean[column] = chance * shrunk
        variance[column] = chance * (floor + (_f(1) - chance) * shrunk * shrunk)


@helper
def looks_sparse(columns: Singles, step: float) -> bool:
    """False if the active coefficients huddle together, are many, or leave much unexplained."""
    active, mean = columns[ACTIVE], columns[NEW_MEAN]
    count = pairs = sure = everything = _f(0)
    for column in range(active.size):
        energy = mean[column] * mean[column]
        count, everything = (
            count + active[column],
            everything + energy + columns[NEW_VARIANCE, column],
        )
        sure += energy if active[column] > _f(0.9) else _f(0)
    for column in range(active.size - 3):
        pairs += active[column] * (active[column + 1] + active[column + 2] + active[column + 3])
    by_chance = 3 * count * count / active.size
    surprise = pairs * np.log(pairs / by_chance) - pairs + by_chance if pairs > by_chance else 0.0
    return bool(surprise < 8 and count < active.size / 6 and (step == 0 or sure > 0.5 * everything))
