"""The prior for signals that are not exactly sparse: it denoises in several bases at once.

r is the signal plus white noise in every orthonormal basis alike, so the chain prior may look at it
in whichever suits this window. Stein's unbiased risk estimate weighs these views without the truth,
and a view that earns no weight is dropped, which saves its time.

Now and then, the wavelet view takes noise for a brief burst, which raises a quiet band's kurtosis.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import BoolVector, Float32Matrix, Float32Vector, Float64Vector
from receiver.jit.kernels import borrowing, helper, kernel, template
from receiver.jit.simd import spaced_zeros
from receiver.recovery.bayes.chain import Chains, Tables, denoise_chain, new_tables, usual_chains
from receiver.recovery.bayes.spike_slab import Mixture, fill_sparse_posterior
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.transforms import Family, Transforms, transform
from receiver.sensing.bases import Basis, make_basis

# The views: the two priors in the codebook's own basis, and then one in each other basis. That is
# the chain, except in the identity basis, where it is the sparse prior.
_SPARSE_VIEW = 0
OWN_VIEW = 1
_FIRST_OTHER_VIEW = 2
_OTHER_BASES = ("dct", "fourier", "sym8")
_LEAST_WEIGHT = 0.12
_LEAST_WEIGHT_IN_HASTE = 0.35  # A view in another basis costs three more transforms.
# Over the best view's, as a share of its error. Past this, a view is not even brought back.
_MOST_EXCESS_RISK = 1.0
_MOST_EXCESS_RISK_IN_HASTE = 0.1
# Of the weight in all steps. A sparse signal nearly always earns this, and a recording seldom does.
_LEAST_SPARSE_SHARE = 0.15
NO_VIEW = -1


def view_bases(own: Basis, with_identity: bool = False) -> Transforms:
    names = (*_OTHER_BASES, "identity") if with_identity else _OTHER_BASES
    others = [make_basis(name, own.length) for name in names if name != own.name]
    return Transforms.of([own, own, *others])


class Blend(NamedTuple):
    """A prior that denoises in several bases, called views, and averages them by their merit."""

    bases: Transforms  # Of each view
    mixture: Mixture  # Of the sparse view
    spike_mixture: Mixture  # Of the view of the samples themselves
    chains: Chains  # One for each view
    means: Float32Matrix  # [views, N]: each view's posterior mean, in the own basis
    variances: Float64Vector  # [views]: each view's posterior variances, summed
    alive: BoolVector  # [views]
    allowed: BoolVector  # [views]: those that a review brings back
    earned: Float64Vector  # [views]: each one's weights in all steps, summed
    # Scratch memory
    risks: Float64Vector  # [views]: Stein's estimate of each one's error, plus a constant
    weights: Float64Vector  # [views]
    samples: Float32Vector
    in_view: Float32Vector
    tables: Tables
    hasty_tables: Tables  # With two coefficients to a level

    @kernel
    @borrowing
    def denoise(self, state: State) -> None:
        _, coefficients, scalars = state
        noisy = coefficients.noisy
        if scalars.may_review:
            for view in range(self.alive.size):
                self.alive[view] = self.allowed[view]
        _denoise_views(self, state)

        weights = self.weights
        _fill_weights(self.means, self.variances, self.alive, noisy, weights)
        variance = 0.0
        for column in range(noisy.size):
            coefficients.new_mean[column] = 0
        scalars.prior_fits = False  # Unless some chain keeps its weight
        for view in range(self.alive.size):
            if self.alive[view]:
                weight = np.float32(weights[view])
                self.earned[view] += weight
                variance += weight * self.variances[view]
                for column in range(noisy.size):
                    coefficients.new_mean[column] += weight * self.means[view, column]
                is_dear = scalars.is_hasty and view >= _FIRST_OTHER_VIEW
                least = _LEAST_WEIGHT_IN_HASTE if is_dear else _LEAST_WEIGHT
                is_kept = weights[view] >= least or view == weights.argmax()
                self.alive[view] = is_kept or scalars.stage_step == 0
            if self.alive[view] and view != _SPARSE_VIEW:
                scalars.prior_fits = True
        for column in range(noisy.size):
            coefficients.new_variance[column] = variance / noisy.size


@template
def new_blend(bases: Transforms, mixture: Mixture, spike_mixture: Mixture, length: int) -> Blend:
    """A template, since a compiled function cannot return a record."""
    views = bases.families.size
    # The first r is too coarse to choose a basis by, so a transform's own first step is spared.
    alive = np.empty(views, np.bool_)
    for view in range(views):
        alive[view] = view < _FIRST_OTHER_VIEW or bases.families[OWN_VIEW] == Family.IDENTITY
    return Blend(
        bases=bases,
        mixture=mixture,
        spike_mixture=spike_mixture,
        chains=usual_chains(views),
        means=spaced_zeros(views * length).reshape(views, length),
        variances=np.zeros(views),
        alive=alive,
        allowed=np.ones(views, np.bool_),
        earned=np.zeros(views),
        risks=np.zeros(views),
        weights=np.zeros(views),
        samples=spaced_zeros(length),
        in_view=spaced_zeros(length),
        tables=new_tables(length, 1),
        hasty_tables=new_tables(length, 2),
    )


@helper
def keep_to_view(blend: Blend, only: int) -> None:
    for view in range(blend.alive.size):
        blend.alive[view] = blend.allowed[view] = view == only


@helper
def likely_sparse_view(blend: Blend) -> int:
    """The view in which the signal may be exactly sparse, by the steps so far; or `NO_VIEW`."""
    likeliest = _SPARSE_VIEW
    for view in range(_FIRST_OTHER_VIEW, blend.earned.size):
        if _is_spike_view(blend, view) and blend.earned[view] > blend.earned[likeliest]:
            likeliest = view
    is_likely = blend.earned[likeliest] > _LEAST_SPARSE_SHARE * blend.earned.sum()
    return likeliest if is_likely else NO_VIEW


@helper
@borrowing
def _is_spike_view(blend: Blend, view: int) -> bool:
    return bool(view >= _FIRST_OTHER_VIEW and blend.bases.families[view] == Family.IDENTITY)


@helper
@borrowing
def _denoise_views(blend: Blend, state: State) -> None:
    """Set the means and variances of the views that are alive, and drop those that are far off."""
    _, coefficients, scalars = state
    noisy = coefficients.noisy
    may_learn = scalars.may_review or not scalars.is_hasty
    tables = blend.hasty_tables if scalars.is_hasty else blend.tables
    samples = blend.samples
    in_view = blend.in_view
    if blend.alive[_FIRST_OTHER_VIEW:].any():
        transform(blend.bases, OWN_VIEW, noisy, samples, True)
    risks = blend.risks
    risks.fill(np.inf)
    for view in range(blend.alive.size):
        if not blend.alive[view]:
            continue
        mean = blend.means[view]
        seen = noisy
        if view == _SPARSE_VIEW:
            variance = _denoise_as_sparse(blend.mixture, seen, coefficients.active, mean, state)
        elif _is_spike_view(blend, view):
            seen = samples
            variance = _denoise_as_sparse(blend.spike_mixture, seen, in_view, mean, state)
        else:
            if view >= _FIRST_OTHER_VIEW:
                transform(blend.bases, view, samples, in_view, False)
                seen = in_view
            noise = scalars.noise
            variance = denoise_chain(seen, noise, blend.chains, view, may_learn, mean, tables)
        blend.variances[view] = variance
        risks[view] = _product_of_changes(mean, mean, seen) + 2 * variance

    best = risks.argmin()
    slack = _MOST_EXCESS_RISK_IN_HASTE if scalars.is_hasty else _MOST_EXCESS_RISK
    most_risk = risks[best] + slack * blend.variances[best]
    for view in range(_FIRST_OTHER_VIEW, blend.alive.size):
        if not (blend.alive[view] and risks[view] <= most_risk):
            blend.alive[view] = False
        else:
            transform(blend.bases, view, blend.means[view], samples, True)
            transform(blend.bases, OWN_VIEW, samples, blend.means[view], False)


@helper
@borrowing
def _denoise_as_sparse(
    mixture: Mixture, noisy: Float32Vector, active: Float32Vector, mean: Float32Vector, state: State
) -> float:
    """Write the posterior mean, and return the sum of the variances."""
    variances = state.coefficients.new_variance
    fill_sparse_posterior(mixture, noisy, state.scalars.noise, 2, active, mean, variances)
    variance = 0.0
    for column in range(mean.size):
        variance += variances[column]
    return variance


@helper
def _product_of_changes(one: Float32Vector, other: Float32Vector, noisy: Float32Vector) -> float:
    """The inner product of two means' differences from r."""
    product = np.float32(0)
    for column in range(noisy.size):
        product += (one[column] - noisy[column]) * (other[column] - noisy[column])
    return float(product)


@helper
def _fill_weights(
    means: Float32Matrix,
    variances: Float64Vector,
    alive: BoolVector,
    noisy: Float32Vector,
    weights: Float64Vector,
) -> None:
    """Minimise |blend - r|^2 + 2 * variance, which is the blend's error plus a constant."""
    count = alive.size
    weights.fill(0)
    if np.count_nonzero(alive) == 1:
        weights[alive.argmax()] = 1
        return
    products = np.zeros((count, count))  # Of the views' differences from r
    live = 0
    for a in range(count):
        live += alive[a]
        for b in range(a + 1):
            if alive[a] and alive[b]:
                products[a, b] = products[b, a] = _product_of_changes(means[a], means[b], noisy)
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
