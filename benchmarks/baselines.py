"""Plain NumPy decoders that the product is measured against. Clear on purpose, never tuned.

`matrix` is M x N, `signs` holds +1 and -1, and every decoder returns a unit vector.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy import ndarray
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d
from scipy.special import expit, ndtr
from scipy.stats import lomax

Prior = Callable[[ndarray, float], tuple[ndarray, ndarray]]


def unit(x: ndarray) -> ndarray:
    return x / np.linalg.norm(x)


def sparse_signal(rng: np.random.Generator, length: int, sparsity: int) -> ndarray:
    x = np.zeros(length)
    x[rng.choice(length, sparsity, replace=False)] = rng.standard_normal(sparsity)
    return unit(x)


def measure(rng: np.random.Generator, matrix: ndarray, x: ndarray, flip_rate: float) -> ndarray:
    signs = np.where(matrix @ x >= 0, 1.0, -1.0)
    return np.where(rng.random(signs.size) < flip_rate, -signs, signs)


def history(matrix: ndarray, signs: ndarray, sparsity: int) -> ndarray:
    """Algorithm 1 of the paper. |cos(pi H / M)| ranks as |M - 2H|, whose ties are exact."""
    m, n = matrix.shape
    hamming = ((matrix >= 0) != (signs > 0)[:, None]).sum(axis=0)
    size = int(np.ceil((1 + 4 * np.exp(-m / n)) * sparsity))
    candidates = np.argsort(-np.abs(m - 2 * hamming), kind="stable")[:size]
    values = np.linalg.lstsq(matrix[:, candidates], signs, rcond=None)[0]
    kept = np.argsort(-np.abs(values))[:sparsity]
    x = np.zeros(n)
    x[candidates[kept]] = values[kept]
    return unit(x)


def gamp(matrix: ndarray, signs: ndarray, prior: Prior, iterations: int = 40) -> ndarray:
    """Dense message passing under P(sign) = rho + (1 - 2 rho) Phi(u), with rho learned."""
    m, n = matrix.shape
    x = np.zeros(n)
    x_var = np.full(n, 1 / n)
    score = np.zeros(m)
    flip_rate = 0.1
    curvature = 0.0
    for step in range(iterations):
        var = x_var.sum()
        p = matrix @ x.astype(matrix.dtype) - var * score
        u = signs * p / np.sqrt(var)
        likelihood = flip_rate + (1 - 2 * flip_rate) * ndtr(u)
        g = signs * (1 - 2 * flip_rate) * np.exp(-u * u / 2) / np.sqrt(2 * np.pi * var) / likelihood
        damping = 0.7 if step else 1.0
        score += damping * (g - score)
        curvature += damping * (max(np.mean(g * g + g * p / var), np.mean(g * g) / 2) - curvature)
        noise = 1 / (m * curvature)
        mean, variance = prior(x + noise * (matrix.T @ score.astype(matrix.dtype)), noise)
        x += 0.7 * (mean - x)
        x_var += 0.7 * (variance - x_var)
        if step:
            flip_rate = np.clip(np.mean(flip_rate * ndtr(-u) / likelihood), 1e-4, 0.49)
    return unit(x)


def sparse_prior(length: int) -> Prior:
    """Spike and slab; its density and slab width are learned. Make a new one per window."""
    density = 0.02
    slab = 1 / (density * length)

    def denoise(r: ndarray, noise: float) -> tuple[ndarray, ndarray]:
        nonlocal density, slab
        gain = slab / (slab + noise)
        odds = np.log(density / (1 - density)) + (np.log(1 - gain) + gain * r * r / noise) / 2
        active = expit(odds)
        mean = active * gain * r
        energy = active * (gain * noise + (gain * r) ** 2)
        density = np.clip(active.mean(), 0.5 / length, 0.9)
        slab = energy.sum() / active.sum()
        return mean, energy - mean * mean

    return denoise


def clustered_prior(r: ndarray, noise: float) -> tuple[ndarray, ndarray]:
    """Each coefficient takes its variance from its neighbours, as real spectra allow."""
    near = uniform_filter1d(r * r, 7)
    wide = uniform_filter1d(r * r, 61)
    floor = np.clip(wide - 1.25 * noise, 0.003 * noise, noise)
    variance = np.where(near > 2.5 * noise, near - noise, floor)
    gain = variance / (variance + noise)
    return gain * r, gain * noise


def transform_codec(x: ndarray, bits: int) -> ndarray:
    """What a sensor that compresses could send in `bits`: the DCT, at the finest step that fits.

    It is an estimate, since it counts an ideal entropy coder's bits and writes none.
    """
    spectrum = dct(x, norm="ortho")

    def levels(step: float) -> ndarray:
        return np.trunc(spectrum / step + 0.4 * np.sign(spectrum))  # A dead zone saves bits.

    steps = np.geomspace(1e-6, 3, 1 << 14)
    finest = bisect_left(steps, True, key=lambda step: _coded_bits(levels(step)) <= bits)
    return unit(idct(levels(steps[finest]), norm="ortho"))


def _coded_bits(levels: ndarray) -> float:
    """Under a Lomax law of shape 4, whose scale follows a running mean of the magnitudes."""
    magnitudes = np.abs(levels)
    bits = 24.0 + np.count_nonzero(levels)  # The step, and the signs
    recent = magnitudes[:4].mean()
    scales = np.empty(levels.size)
    for index, magnitude in enumerate(magnitudes):
        scales[index] = 4 * (recent + 0.02)
        recent += (magnitude - recent) / 4
    chances = lomax.sf(magnitudes - 0.5, 4, scale=scales) - lomax.sf(magnitudes + 0.5, 4, 0, scales)
    return float(bits - np.log2(chances).sum())
