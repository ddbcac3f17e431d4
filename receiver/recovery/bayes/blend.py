"""The prior for signals that are not exactly sparse: it denoises in several bases at once.

r is the signal plus white noise in every orthonormal basis alike, so the chain prior may look at it
in whichever suits this window. Stein's unbiased risk estimate weighs these views without the truth,
and a view that earns no weight is dropped, which saves its time.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import BoolVector, Float32Matrix, Float32Vector, Float64Vector, Rank
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import spaced_zeros
from receiver.recovery.bayes.chain import USUAL_TRANSITIONS, Tables, denoise_chain
from receiver.recovery.bayes.spike_slab import Mixture, denoise_sparse
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.transforms import Family, Transforms, transform
from receiver.sensing.bases import Basis, make_basis

# The views: the two priors in the codebook's own basis, and then the chain in each other basis.
_SPARSE_VIEW = 0
OWN_VIEW = 1
_FIRST_OTHER_VIEW = 2
_OTHER_BASES = ("dct", "fourier", "sym8")
_LEAST_WEIGHT = 0.12


def view_bases(own: Basis) -> Transforms:
    others = [make_basis(name, own.length) for name in _OTHER_BASES if name != own.name]
    return Transforms.of([own, own, *others])


class Blend(NamedTuple):
    """A prior that denoises in several bases, called views, and averages them by their merit."""

    bases: Transforms  # Of each view
    mixture: Mixture
    transitions: Annotated[NDArray[np.float32], Rank(3)]  # Of each view's chain
    means: Float32Matrix  # [views, N]: each view's posterior mean, in the own basis
    variances: Float64Vector  # [views]: each view's posterior variances, summed
    alive: BoolVector  # [views]
    tables: Tables

    @classmethod
    def begin(cls, bases: Transforms, mixture: Mixture, length: int) -> "Blend":
        views = len(bases.families)
        # The first r is too coarse to choose a basis by, so a transform's own first step is spared.
        alive = np.full(views, bases.families[OWN_VIEW] == Family.IDENTITY)
        alive[:_FIRST_OTHER_VIEW] = True
        transitions = USUAL_TRANSITIONS[None].repeat(views, axis=0)
        means = spaced_zeros(views * length).reshape(views, length)
        return cls(bases, mixture, transitions, means, np.empty(views), alive, Tables.empty(length))

    @kernel
    def denoise(self, state: State) -> None:
        coefficients = state.coefficients
        noisy = coefficients.noisy
        noise = state.scalars.noise
        if state.scalars.may_review:
            for view in range(self.alive.size):
                self.alive[view] = True
        if self.alive[_SPARSE_VIEW]:
            denoise_sparse(self.mixture, coefficients, noise, 2)
            summed = 0.0
            for column in range(noisy.size):
                self.means[_SPARSE_VIEW, column] = coefficients.new_mean[column]
                summed += coefficients.new_variance[column]
            self.variances[_SPARSE_VIEW] = summed
        if self.alive[OWN_VIEW]:
            transitions = self.transitions[OWN_VIEW]
            mean = self.means[OWN_VIEW]
            self.variances[OWN_VIEW] = denoise_chain(noisy, noise, transitions, mean, self.tables)
        _denoise_other_views(self, noisy, noise, state.scalars.stage_step == 1)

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
def _denoise_other_views(blend: Blend, noisy: Float32Vector, noise: float, is_first: bool) -> None:
    samples = spaced_zeros(noisy.size)
    in_view = spaced_zeros(noisy.size)
    denoised = spaced_zeros(noisy.size)
    transform(blend.bases, OWN_VIEW, noisy, samples, True)
    for view in range(_FIRST_OTHER_VIEW, blend.alive.size):
        if blend.alive[view]:
            transform(blend.bases, view, samples, in_view, False)
            transitions = blend.transitions[view]
            if is_first:  # The view is about to be judged, so let it learn its chain first.
                denoise_chain(in_view, noise, transitions, denoised, blend.tables)
            variance = denoise_chain(in_view, noise, transitions, denoised, blend.tables)
            blend.variances[view] = variance
            transform(blend.bases, view, denoised, in_view, True)
            transform(blend.bases, OWN_VIEW, in_view, blend.means[view], False)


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
