"""The prior for signals that are not exactly sparse: it denoises in several bases at once.

r is the signal plus white noise in every orthonormal basis alike, so the chain prior may look at it
in whichever suits this window. Stein's unbiased risk estimate weighs these views without the truth,
and a view that earns no weight is dropped, which saves its time.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import BoolVector, Float32Matrix, Float32Vector, Float64Vector, Rank
from receiver.jit.kernels import helper, kernel
from receiver.recovery.bayes.chain import USUAL_TRANSITIONS, denoise_chain
from receiver.recovery.bayes.spike_slab import Mixture, denoise_sparse
from receiver.recovery.bayes.state import State
from receiver.sensing.bases import Basis

OTHER_BASES = ("dct", "fourier", "sym8")

# The views: the two priors in the codebook's own basis, and then the chain in each other basis.
_SPARSE_VIEW = 0
_OWN_VIEW = 1
_FIRST_OTHER_VIEW = 2
_LEAST_WEIGHT = 0.12


class Blend(NamedTuple):
    mixture: Mixture
    transitions: Annotated[NDArray[np.float32], Rank(3)]  # Of each view's chain
    means: Float32Matrix  # [views, N]: each view's posterior mean, in the own basis
    variances: Float64Vector  # [views]: each view's posterior variances, summed
    alive: BoolVector  # [views]

    @classmethod
    def begin(cls, mixture: Mixture, own: Basis, others: Sequence[Basis]) -> "Blend":
        views = _FIRST_OTHER_VIEW + len(others)
        # The first r is too coarse to choose a basis by, so a transform's own first step is spared.
        alive = np.full(views, own.name == "identity")
        alive[:_FIRST_OTHER_VIEW] = True
        transitions = np.array([USUAL_TRANSITIONS] * views)
        means = np.empty((views, own.length), np.float32)
        return cls(mixture, transitions, means, np.empty(views), alive)

    def denoise_other_views(self, state: State, own: Basis, others: Sequence[Basis]) -> None:
        """Call it before each `denoise`: these transforms are not kernels."""
        if not self.alive[_FIRST_OTHER_VIEW:].any():
            return
        noise = state.scalars.noise
        samples = own.synthesise(state.coefficients.noisy.astype(float))
        for view, basis in enumerate(others, _FIRST_OTHER_VIEW):
            if self.alive[view]:
                noisy = basis.analyse(samples).astype(np.float32)
                mean = np.empty_like(noisy)
                if state.scalars.stage_step == 1:  # It is about to be judged, so let it learn.
                    denoise_chain(noisy, noise, self.transitions[view], mean)
                self.variances[view] = denoise_chain(noisy, noise, self.transitions[view], mean)
                self.means[view] = own.analyse(basis.synthesise(mean.astype(float)))

    @kernel
    def denoise(self, state: State) -> None:
        coefficients = state.coefficients
        noisy = coefficients.noisy
        noise = state.scalars.noise
        if self.alive[_SPARSE_VIEW]:
            denoise_sparse(self.mixture, coefficients, noise, 2)
            summed = 0.0
            for column in range(noisy.size):
                self.means[_SPARSE_VIEW, column] = coefficients.new_mean[column]
                summed += coefficients.new_variance[column]
            self.variances[_SPARSE_VIEW] = summed
        if self.alive[_OWN_VIEW]:
            transitions = self.transitions[_OWN_VIEW]
            mean = self.means[_OWN_VIEW]
            self.variances[_OWN_VIEW] = denoise_chain(noisy, noise, transitions, mean)

        weights = _weights(self.means, self.variances, self.alive, noisy)
        for column in range(noisy.size):
            coefficients.new_mean[column] = 0
            coefficients.new_variance[column] = 0
        state.scalars.prior_fits = False  # Unless some chain keeps its weight
        for view in range(self.alive.size):
            if self.alive[view]:
                weight = np.float32(weights[view])
                variance = np.float32(self.variances[view] / noisy.size)
                for column in range(noisy.size):
                    coefficients.new_mean[column] += weight * self.means[view, column]
                    coefficients.new_variance[column] += weight * variance
            self.alive[view] = state.scalars.stage_step == 0 or weights[view] >= _LEAST_WEIGHT
            if self.alive[view] and view != _SPARSE_VIEW:
                state.scalars.prior_fits = True


@helper
def _weights(
    means: Float32Matrix, variances: Float64Vector, alive: BoolVector, noisy: Float32Vector
) -> Float64Vector:
    """Minimise |blend - r|^2 + 2 * variance, which is the blend's error plus a constant."""
    count = alive.size
    products = np.zeros((count, count))  # Of the views' differences from r
    live = 0
    for a in range(count):
        live += alive[a]
        for b in range(a + 1):
            if alive[a] and alive[b]:
                product = np.float32(0)
                for column in range(noisy.size):
                    product += (means[a, column] - noisy[column]) * (
                        means[b, column] - noisy[column]
                    )
                products[a, b] = products[b, a] = product
    weights = np.zeros(count)
    for a in range(count):
        weights[a] = alive[a] / live
    for _ in range(20):  # Shifting weight within each pair in turn keeps the sum at 1.
        for a in range(count):
            for b in range(a):
                if alive[a] and alive[b]:
                    slope = variances[a] - variances[b]
                    for other in range(count):
                        slope += (products[a, other] - products[b, other]) * weights[other]
                    curvature = max(products[a, a] + products[b, b] - 2 * products[a, b], 1e-20)
                    shift = min(max(-slope / curvature, -weights[a]), weights[b])
                    weights[a] += shift
                    weights[b] -= shift
    return weights
