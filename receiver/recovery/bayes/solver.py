"""`bayes` for a stored matrix: puts the parts together for each window."""

import numpy as np

from receiver.jit.kernels import kernel
from receiver.jit.simd import spaced_zeros
from receiver.recovery.bayes.blend import new_blend, view_bases
from receiver.recovery.bayes.conclusion import conclude
from receiver.recovery.bayes.fades import mark_fades
from receiver.recovery.bayes.iteration import iterate
from receiver.recovery.bayes.likelihood import FlippedSigns, new_flipped_signs
from receiver.recovery.bayes.operators import NearRows, WorkingSet
from receiver.recovery.bayes.schedules import Annealing, Average, Settling
from receiver.recovery.bayes.spike_slab import Mixture, SpikeAndSlab
from receiver.recovery.bayes.start import start_from_counters
from receiver.recovery.bayes.state import Scalars, State
from receiver.recovery.bayes.transforms import Transforms
from receiver.recovery.codebook import Codebook
from receiver.recovery.methods import Method
from receiver.recovery.records import Fades, Observations, Solutions


class Bayes:
    """The `Solver` for `bayes` with a matrix that is kept in tables."""

    is_quick = False

    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._near_rows = NearRows.of(codebook.table)
        self._working_set = WorkingSet(codebook.table, self._near_rows)
        self._bases = view_bases(codebook.basis)

    def solve(self, windows: Observations, out: Solutions) -> Fades | None:
        length, rows = self._working_set.table.entries.shape
        fades = Fades.like(windows)
        has_fades = False
        for index in range(len(windows.bits)):
            state = State.zeros(length, rows)
            mixture = Mixture.zero()
            signs = new_flipped_signs(rows)
            start_from_counters(windows, index, mixture, state)
            is_sparse = self._sparse_stage(mixture, signs, state, may_give_up=True)
            if not is_sparse and not self._dense_stage(mixture, signs, state):
                is_sparse = self._sparse_stage(mixture, signs, state, may_give_up=False)
            conclude(state, is_sparse, out, index)
            has_fades |= _find_fades(signs, state.scalars, fades, index)
        return fades if has_fades else None

    def _sparse_stage(
        self, mixture: Mixture, signs: FlippedSigns, state: State, may_give_up: bool
    ) -> bool:
        """Returns whether the prior fits, as does `_dense_stage`."""
        schedule = Annealing(Average.zero(), may_give_up)
        return _sparse_iterations(SpikeAndSlab(mixture), self._working_set, signs, schedule, state)

    def _dense_stage(self, mixture: Mixture, signs: FlippedSigns, state: State) -> bool:
        return _dense_iterations(self._bases, mixture, self._near_rows, signs, Settling(), state)


@kernel
def _sparse_iterations(
    prior: SpikeAndSlab,
    operator: WorkingSet,
    signs: FlippedSigns,
    schedule: Annealing,
    state: State,
) -> bool:
    return iterate(prior, operator, signs, schedule, state)


@kernel
def _dense_iterations(
    bases: Transforms,
    mixture: Mixture,
    operator: NearRows,
    signs: FlippedSigns,
    schedule: Settling,
    state: State,
) -> bool:
    # These bases have no view of the samples, so the second mixture is never used.
    prior = new_blend(bases, mixture, mixture, state.coefficients.mean.size)
    return iterate(prior, operator, signs, schedule, state)


@kernel
def _find_fades(signs: FlippedSigns, scalars: Scalars, fades: Fades, index: int) -> bool:
    agreement = spaced_zeros(signs.below.size)
    for row in range(agreement.size):
        agreement[row] = np.float32(2) * signs.below[row] - np.float32(1)
    return mark_fades(agreement, scalars.flip_rate, fades, index)
