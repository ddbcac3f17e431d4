"""Denoises in several bases at once, and blends the answers.

r is the signal plus white noise in every orthonormal basis alike, so the chain prior may look at it
in whichever suits this window. Stein's unbiased risk estimate gives the weights without the truth.
"""

from dataclasses import dataclass, field

import numpy as np

from receiver.jit import kernel
from receiver.recovery.bayes.chain import denoise_chain, usual_transitions
from receiver.recovery.bayes.spike_slab import denoise_sparse
from receiver.recovery.bayes.state import NEW_MEAN, NEW_VARIANCE, NOISE, NOISY
from receiver.recovery.columns import Floats, Singles
from receiver.sensing.bases import Basis, make_basis

_OTHER_BASES = ("dct", "fourier", "sym8")
_LEAST_WEIGHT = 0.12


def bases_to_try(own: Basis) -> list[Basis]:
    return [own, *(make_basis(name, own.length) for name in _OTHER_BASES if name != own.name)]


@dataclass
class _View:
    basis: Basis | None  # None stands for the spike-and-slab prior, in the codebook's own basis.
    transitions: Singles = field(default_factory=usual_transitions().copy)


class Views:
    """The denoiser of one window. Views that earn no weight are dropped, which saves their time."""

    def __init__(self, bases: list[Basis]) -> None:
        self._own = bases[0]
        self._views = [_View(None), *map(_View, bases)]

    @property
    def only_sparse_is_left(self) -> bool:
        return all(view.basis is None for view in self._views)

    def denoise(self, columns: Singles, scalars: Floats, prune: bool) -> None:
        """NEW_MEAN and NEW_VARIANCE from NOISY."""
        own, noisy, noise = self._own, columns[NOISY], scalars[NOISE]
        means, variances = (
            np.empty((len(self._views), noisy.size), np.float32),
            np.empty(len(self._views)),
        )
        samples = None
        for index, view in enumerate(self._views):
            if view.basis is None:
                denoise_sparse(columns, scalars, 2)
                means[index], variances[index] = columns[NEW_MEAN], columns[NEW_VARIANCE].sum()
            elif view.basis is own:
                variances[index] = denoise_chain(noisy, noise, view.transitions, means[index])
            else:
                samples = own.synthesise(noisy.astype(float)) if samples is None else samples
                seen = view.basis.analyse(samples).astype(np.float32)
                variances[index] = denoise_chain(seen, noise, view.transitions, means[index])
                means[index] = own.analyse(view.basis.synthesise(means[index].astype(float)))
        weights = _blend(means, variances, columns).tolist()
        if prune:
            self._views = [
                view
                for view, weight in zip(self._views, weights, strict=True)
                if weight >= _LEAST_WEIGHT
            ]


@kernel("f8[::1](f4[:, ::1], f8[::1], f4[:, ::1])")
def _blend(means: Singles, variances: Floats, columns: Singles) -> Floats:
    """Minimise |blend - r|^2 + 2 * variance, which is the blend's error plus a constant."""
    count, noisy = len(means), columns[NOISY]
    products = np.empty((count, count))
    for a in range(count):
        for b in range(count):
            product = np.float32(0)
            for column in range(noisy.size):
                product += (means[a, column] - noisy[column]) * (means[b, column] - noisy[column])
            products[a, b] = product
    weights = np.full(count, 1 / count)
    for _ in range(20):  # Shifting weight within each pair in turn keeps the sum at 1.
        for a in range(count):
            for b in range(a):
                slope = variances[a] - variances[b]
                for other in range(count):
                    slope += (products[a, other] - products[b, other]) * weights[other]
                bend = max(products[a, a] + products[b, b] - 2 * products[a, b], 1e-20)
                shift = min(max(-slope / bend, -weights[a]), weights[b])
                weights[a], weights[b] = weights[a] + shift, weights[b] - shift
    for column in range(noisy.size):
        columns[NEW_MEAN, column] = columns[NEW_VARIANCE, column] = 0
    for a in range(count):
        weight, variance = (
            np.float32(weights[a]),
            np.float32(weights[a] * variances[a] / noisy.size),
        )
        for column in range(noisy.size):
            columns[NEW_MEAN, column] += weight * means[a, column]
            columns[NEW_VARIANCE, column] += variance
    return weights
