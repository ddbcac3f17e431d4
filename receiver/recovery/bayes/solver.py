"""Puts the parts together for each window, and reads the estimate off the iteration's end."""

import numpy as np

from receiver.jit.kernels import kernel
from receiver.recovery.bayes.blend import Blend, view_bases
from receiver.recovery.bayes.iteration import iterate
from receiver.recovery.bayes.likelihood import FlippedSigns
from receiver.recovery.bayes.operators import NearRows, WorkingSet
from receiver.recovery.bayes.schedules import Annealing, Average, Settling
from receiver.recovery.bayes.spike_slab import Mixture, SpikeAndSlab
from receiver.recovery.bayes.start import start_from_counters
from receiver.recovery.bayes.state import State
from receiver.recovery.codebook import Codebook
from receiver.recovery.methods import Method
from receiver.recovery.records import Observations, Solutions


class Bayes:
    is_quick = False

    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._near_rows = NearRows.of(codebook.table)
        self._working_set = WorkingSet(codebook.table, self._near_rows)
        self._bases = view_bases(codebook.basis)

    def solve(self, windows: Observations, out: Solutions) -> None:
        length, rows = self._working_set.table.entries.shape
        for index in range(len(windows.bits)):
            state = State.zeros(length, rows)
            mixture = Mixture.zero()
            signs = FlippedSigns.empty(rows)
            start_from_counters(windows, index, mixture, state)
            is_sparse = self._sparse_stage(mixture, signs, state, may_give_up=True)
            if not is_sparse and not self._dense_stage(mixture, signs, state):
                is_sparse = self._sparse_stage(mixture, signs, state, may_give_up=False)
            _conclude(state, is_sparse, out, index)

    def _sparse_stage(
        self, mixture: Mixture, signs: FlippedSigns, state: State, may_give_up: bool
    ) -> bool:
        """Returns whether the prior fits, as does `_dense_stage`."""
        schedule = Annealing(Average.zero(), may_give_up)
        return _sparse_iterations(SpikeAndSlab(mixture), self._working_set, signs, schedule, state)

    def _dense_stage(self, mixture: Mixture, signs: FlippedSigns, state: State) -> bool:
        prior = Blend.begin(self._bases, mixture, state.coefficients.mean.size)
        return _dense_iterations(prior, self._near_rows, signs, Settling(), state)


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
    prior: Blend, operator: NearRows, signs: FlippedSigns, schedule: Settling, state: State
) -> bool:
    return iterate(prior, operator, signs, schedule, state)


@kernel
def _conclude(state: State, is_sparse: bool, out: Solutions, index: int) -> None:
    estimate = state.coefficients.estimate
    energy = 0.0
    largest = 0
    for column in range(estimate.size):
        energy += np.float64(estimate[column]) ** 2
        if abs(estimate[column]) > abs(estimate[largest]):
            largest = column
    usable = 0 < energy < np.inf

    coefficients = out.coefficients[index]
    scale = 1 / np.sqrt(energy)
    bar = 2 * np.sqrt(state.scalars.noise)
    count = 0
    for column in range(estimate.size):
        coefficients[column] = estimate[column] * scale if usable else column == largest
        if is_sparse:
            stands_out = state.coefficients.active[column] > 0.5
        else:
            stands_out = abs(coefficients[column]) > bar
        if stands_out or column == largest:
            out.support[index, count] = column
            count += 1

    # The posterior mean has norm cos(t), at an angle t from the truth, and variance sin(t)^2.
    cosine = np.sqrt(max(1 - state.scalars.error, 0.0)) if usable else 0.0
    evidence = out.evidence[index]
    evidence.flip_rate = state.scalars.flip_rate if usable else 0.5
    evidence.sparsity = count
    evidence.predicted_error = np.sqrt(2 - 2 * cosine)
