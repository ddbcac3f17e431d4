"""The iteration for signals that are not exactly sparse: it denoises in several bases at once.

r is the signal plus white noise in every orthonormal basis alike, so the chain prior may look at it
in whichever suits this window. Stein's unbiased risk estimate weighs these views without the truth,
and a view that earns no weight is dropped, which saves its time.
"""

import numpy as np
from numpy.typing import NDArray

from receiver.jit import helper, kernel
from receiver.recovery.bayes.chain import USUAL_TRANSITIONS, denoise_chain
from receiver.recovery.bayes.likelihood import listen
from receiver.recovery.bayes.products import Bytes, gather, project_rows
from receiver.recovery.bayes.sparse import adopt
from receiver.recovery.bayes.spike_slab import denoise_sparse
from receiver.recovery.bayes.state import ERROR, NEW_MEAN, NEW_VARIANCE, NOISE, NOISY, STATE, SUM
from receiver.recovery.columns import Floats, Singles
from receiver.sensing.bases import Basis, make_basis

Flags = NDArray[np.bool_]

# The views: the two priors in the codebook's own basis, and then the chain in each other basis.
_SPARSE, _OWN, _FIRST_OTHER = range(3)
_OTHER_BASES = ("dct", "fourier", "sym8")
_LEAST_WEIGHT = 0.12
_MAX_STEPS, _SETTLED = 14, 0.98

_DONE, _SPARSE_AFTER_ALL = -1, -2
_VIEWS = "f4[:, ::1], f8[::1], f4[:, :, ::1], b1[::1]"  # Means, variances, transitions, alive


class Dense:
    def __init__(self, narrow: Bytes, steps: Singles, own: Basis) -> None:
        self._narrow, self._steps, self._own = narrow, steps, own
        self._others = [make_basis(name, own.length) for name in _OTHER_BASES if name != own.name]

    def iterate(self, rows: Singles, columns: Singles, scalars: Floats) -> bool:
        """Leave the estimate in SUM, or return False if the signal proves sparse after all."""
        own, views = self._own, _FIRST_OTHER + len(self._others)
        # The first r is too coarse to choose a basis by, so a transform's own first step is spared.
        alive = np.array([view < _FIRST_OTHER or own.name == "identity" for view in range(views)])
        transitions = np.array([USUAL_TRANSITIONS] * views)
        means, variances = np.empty((views, own.length), np.float32), np.empty(views)
        step = 0
        while step >= 0:
            others = [
                (view, self._others[view - _FIRST_OTHER])
                for view in range(_FIRST_OTHER, views)
                if alive[view]
            ]
            if others:
                samples = own.synthesise(columns[NOISY].astype(float))
                for view, basis in others:
                    means[view] = basis.analyse(samples)
                _denoise_others(means, variances, transitions, alive, scalars[NOISE], step)
                for view, basis in others:
                    means[view] = own.analyse(basis.synthesise(means[view].astype(float)))
            step = _advance(
                self._narrow, self._steps, rows, columns, scalars,
                means, variances, transitions, alive, step,
            )  # fmt: skip
        return step == _DONE


@kernel(f"void({_VIEWS}, f8, i8)")
def _denoise_others(
    means: Singles, variances: Floats, transitions: Singles, alive: Flags, noise: float, step: int
) -> None:
    """In place: each live row of `means` comes in as r in that view's basis."""
    for view in range(_FIRST_OTHER, alive.size):
        if alive[view]:
            if step == 1:  # The views are about to be judged, so let each learn its chain first.
                denoise_chain(means[view], noise, transitions[view], np.empty_like(means[view]))
            variances[view] = denoise_chain(means[view], noise, transitions[view], means[view])


@helper
def _weights(means: Singles, variances: Floats, alive: Flags, noisy: Singles) -> Floats:
    """Minimise |blend - r|^2 + 2 * variance, which is the blend's error plus a constant."""
    count, live = alive.size, 0
    products, weights = np.zeros((count, count)), np.zeros(count)
    for a in range(count):
        live += alive[a]
        for b in range(a + 1 if alive[a] else 0):
            product = np.float32(0)
            for column in range(noisy.size if alive[b] else 0):
                product += (means[a, column] - noisy[column]) * (means[b, column] - noisy[column])
            products[a, b] = products[b, a] = product
    for a in range(count):
        weights[a] = alive[a] / live
    for _ in range(20):  # Shifting weight within each pair in turn keeps the sum at 1.
        for a in range(count):
            for b in range(a):
                if alive[a] and alive[b]:
                    slope = variances[a] - variances[b]
                    for other in range(count):
                        slope += (products[a, other] - products[b, other]) * weights[other]
                    bend = max(products[a, a] + products[b, b] - 2 * products[a, b], 1e-20)
                    shift = min(max(-slope / bend, -weights[a]), weights[b])
                    weights[a], weights[b] = weights[a] + shift, weights[b] - shift
    return weights


@helper
def _denoise(
    columns: Singles,
    scalars: Floats,
    means: Singles,
    variances: Floats,
    transitions: Singles,
    alive: Flags,
) -> Floats:
    """NEW_MEAN and NEW_VARIANCE as a blend of the views, whose weights it returns."""
    noisy, mean, variance = columns[NOISY], columns[NEW_MEAN], columns[NEW_VARIANCE]
    if alive[_SPARSE]:
        denoise_sparse(columns, scalars, 2)
        summed = 0.0
        for column in range(noisy.size):
            means[_SPARSE, column], summed = mean[column], summed + variance[column]
        variances[_SPARSE] = summed
    if alive[_OWN]:
        variances[_OWN] = denoise_chain(noisy, scalars[NOISE], transitions[_OWN], means[_OWN])
    weights = _weights(means, variances, alive, noisy)
    for column in range(noisy.size):
        mean[column] = variance[column] = 0
    for view in range(alive.size):
        weight, spread = np.float32(weights[view]), np.float32(variances[view] / noisy.size)
        for column in range(noisy.size if alive[view] else 0):
            mean[column] += weight * means[view, column]
            variance[column] += weight * spread
    return weights


@kernel(f"i8(i1[:, ::1], f4[::1], {STATE}, {_VIEWS}, i8)")
def _advance(
    narrow: Bytes,
    steps: Singles,
    rows: Singles,
    columns: Singles,
    scalars: Floats,
    means: Singles,
    variances: Floats,
    transitions: Singles,
    alive: Flags,
    step: int,
) -> int:
    """Iterate until a view needs its transform. Returns the next step, or how it ended."""
    while True:
        weights = _denoise(columns, scalars, means, variances, transitions, alive)
        needs_transform = False
        for view in range(alive.size):
            alive[view] = step == 0 or weights[view] >= _LEAST_WEIGHT
            needs_transform |= alive[view] and view >= _FIRST_OTHER
        if not (needs_transform or alive[_OWN]):
            return _SPARSE_AFTER_ALL
        before = scalars[ERROR]
        adopt(rows, columns, scalars, 1.0)
        if step == _MAX_STEPS or (step > 3 and scalars[ERROR] > _SETTLED * before):
            for column in range(steps.size):
                columns[SUM, column] = columns[NEW_MEAN, column]
            return _DONE
        project_rows(narrow, steps, rows, columns, scalars, step > 1)
        listen(rows, scalars, 1.0, True)
        gather(narrow, steps, rows, columns, scalars)
        step += 1
        if needs_transform:
            return step
