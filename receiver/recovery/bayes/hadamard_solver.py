"""`bayes` for Hadamard sensing, with or without folds. It needs no tables, and no counters.

A rung can be read once those below it have brought the error under about half of its cell. An
exactly sparse signal can stick on the lowest rungs by chance. So a window that looks sparse, and
leaves a rung unread, is decoded up to three more times with the sparse prior alone. Such a result
is kept only if it reads every rung.

A misread ladder number does no harm, since a ladder is believed only if its folded rows bear the
estimate out. Otherwise the next likeliest numbers are tried, and in the end the signs alone, with a
predicted error of at least 0.6. On a ladder that is barely confirmed and has a rung unread, the
predicted error is at least 0.3.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from receiver.array_types import Float32Matrix, Int32Vector, UInt64Vector
from receiver.jit.kernels import helper, kernel
from receiver.jit.simd import aligned_zeros
from receiver.recovery.bayes.blend import (
    NO_VIEW,
    keep_to_view,
    likely_sparse_view,
    new_blend,
    view_bases,
)
from receiver.recovery.bayes.cells import FIRST_FOLDED_GROUP, Cells
from receiver.recovery.bayes.climbing import Climbing, Progress
from receiver.recovery.bayes.conclusion import conclude
from receiver.recovery.bayes.fades import mark_fades
from receiver.recovery.bayes.folded_bits import (
    FoldedBits,
    agreement_by_row,
    judge_folds,
    new_folded_bits,
)
from receiver.recovery.bayes.iteration import iterate
from receiver.recovery.bayes.spike_slab import Mixture
from receiver.recovery.bayes.state import Scalars, State, new_coefficients, new_rows
from receiver.recovery.bayes.tight_frame import TightFrame, new_tight_frame
from receiver.recovery.bayes.transforms import Transforms
from receiver.recovery.codebook import Codebook
from receiver.recovery.ladder_reader import LadderReader
from receiver.recovery.methods import Method
from receiver.recovery.packing import count_ones, unpack_signs
from receiver.recovery.records import Fades, Observations, Solutions
from receiver.sensing.hadamard import Hadamard
from receiver.sensing.ladders import SHAPES

_FIRST_FLIP_RATE = 0.15
_FIRST_DENSITY = 0.02
_WELL_READ = 0.275  # The error of z, as a share of a rung's step
# With less error, the right ladder's first fold would have been read. So a smaller one is doubtful.
_UNCONFIRMED_ERROR = 0.6
# Likewise on a ladder that is barely confirmed, and not read to its top.
_BARELY_CONFIRMED_ERROR = 0.3
_RETRIES = 3
_LEFT_OUT_OF = 16  # A retry leaves out one row in so many, so that it takes a path of its own.
_KEPT_ROWS = 1 << 19  # Of the ladders that were last used: under 5 MiB


class _Matrix(NamedTuple):
    """What all windows share."""

    flips: Float32Matrix
    bases: Transforms
    stand_in_rows: UInt64Vector
    has_number_rows: bool


class _Batch(NamedTuple):
    """Windows, and where their results go."""

    windows: Observations
    out: Solutions
    fades: Fades


class _Records(NamedTuple):
    """The memory for one window that a kernel cannot allocate."""

    scalars: Scalars
    mixture: Mixture
    spike_mixture: Mixture
    progress: Progress


class _Attempt(NamedTuple):
    """How one climb differs from a window's first."""

    only_view: int = NO_VIEW
    first_left_out: int = 0  # A row, if there is such a view


class _Outcome(NamedTuple):
    """What came of one climb."""

    has_read_all: bool
    has_fades: bool
    sparse_view: int  # In which the signal may be exactly sparse, or `NO_VIEW`


class HadamardBayes:
    """The `Solver` for `bayes` with Hadamard sensing."""

    is_quick = False

    def __init__(self, codebook: Codebook, method: Method) -> None:
        sensing = codebook.fast_sensing
        assert isinstance(sensing, Hadamard)
        flips = aligned_zeros(sensing.flips.shape, np.float32)
        flips[:] = sensing.flips
        # A sensor that chooses its ladder counts on its spikes being seen as spikes.
        bases = view_bases(codebook.basis, with_identity=sensing.chooses_ladders)
        self._matrix = _Matrix(flips, bases, codebook.stand_in_rows, sensing.chooses_ladders)
        self._reader = LadderReader(sensing) if sensing.chooses_ladders else None
        kept_ladders = max(_KEPT_ROWS // sensing.measurements, 1)
        self._cells = lru_cache(kept_ladders)(partial(Cells.of, sensing))

    def solve(self, windows: Observations, out: Solutions) -> Fades | None:
        batch = _Batch(windows, out, Fades.like(windows))
        has_fades = False
        for index in range(len(windows.bits)):
            if self._reader is None:
                has_fades |= self._solve_on(self._cells(0), batch, index)
            else:
                numbers = self._reader.likely_numbers(windows.bits[index], windows.received[index])
                has_fades |= self._solve_on_one_of(numbers, batch, index)
        return batch.fades if has_fades else None

    def _solve_on_one_of(self, numbers: list[int], batch: _Batch, index: int) -> bool:
        """A ladder is believed only if its folded rows bear the estimate out."""
        evidence = batch.out.evidence
        for number in filter(None, numbers):  # Ladder 0 has no folds.
            may_retry = number == numbers[0]
            has_fades = self._solve_on(self._cells(number), batch, index, may_retry)
            if evidence["folds_agree"][index]:
                evidence["folds_sent"][index] = SHAPES[number].folds
                return has_fades
        has_fades = self._solve_on(self._cells(numbers[0]).without_folds(), batch, index)
        if numbers[0]:
            evidence["folds_sent"][index] = SHAPES[numbers[0]].folds
            errors = evidence["predicted_error"]
            errors[index] = max(errors[index], _UNCONFIRMED_ERROR)
        return has_fades

    def _solve_on(self, cells: Cells, batch: _Batch, index: int, may_retry: bool = True) -> bool:
        """On the lowest rungs, chance can favour the wrong view, and the climb then sticks. So a
        signal that looks sparse gets further climbs, with the sparse prior alone."""
        first = self._climb(cells, batch, index, _Attempt())
        if may_retry and not first.has_read_all and first.sparse_view != NO_VIEW:
            for retry in range(_RETRIES):
                again = self._climb(cells, batch, index, _Attempt(first.sparse_view, retry))
                if again.has_read_all:
                    return again.has_fades
        return first.has_fades

    def _climb(self, cells: Cells, batch: _Batch, index: int, attempt: _Attempt) -> _Outcome:
        records = _Records(Scalars.zero(), Mixture.zero(), Mixture.zero(), Progress.zero())
        return _Outcome(*_solve_window(self._matrix, cells, batch, index, attempt, records))


@helper
def _begin_mixture(mixture: Mixture, length: int) -> None:
    mixture.density = _FIRST_DENSITY
    mixture.slab = 1 / (_FIRST_DENSITY * length)


@helper
def _start(operator: TightFrame, bits: FoldedBits, state: State) -> None:
    """The first r. With nothing known of z yet, the sign rows have most of the say in it."""
    state.scalars.row_variance = 1.0
    state.scalars.flip_rate = _FIRST_FLIP_RATE
    bits.output_step(state)
    operator.adjoint(state)


@helper
def _stand_in_counters(
    operator: TightFrame, state: State, sign_count: int, hamming: Int32Vector
) -> None:
    """r is each column's correlation with the signs. Scale it to vary as a counter does."""
    energy = 1e-30
    for row in range(operator.extrinsic.size):
        energy += operator.extrinsic[row] ** 2
    scale = operator.extrinsic.size * np.sqrt(sign_count / energy)
    for column in range(hamming.size):
        hamming[column] = np.rint((sign_count - scale * state.coefficients.noisy[column]) / 2)


@kernel
def _solve_window(
    matrix: _Matrix, cells: Cells, batch: _Batch, index: int, attempt: _Attempt, records: _Records
) -> tuple[bool, bool, int]:
    """In one call, since threads queue for the GIL after each. Returns an `_Outcome`'s fields.

    A retry writes a result only if it has read every rung.
    """
    windows, out, fades = batch
    length = out.coefficients.shape[1]
    state = State(new_rows(matrix.flips[1:].size), new_coefficients(length), records.scalars)
    prior = new_blend(matrix.bases, records.mixture, records.spike_mixture, length)
    _begin_mixture(records.mixture, length)
    _begin_mixture(records.spike_mixture, length)
    operator = new_tight_frame(matrix.flips, matrix.bases)
    signs = np.empty(64 * windows.bits.shape[1], np.int16)
    unpack_signs(windows.bits[index], windows.received[index], signs)
    is_retry = attempt.only_view != NO_VIEW
    if is_retry:
        keep_to_view(prior, attempt.only_view)
        signs[attempt.first_left_out :: _LEFT_OUT_OF].fill(0)
    bits = new_folded_bits(cells, signs)
    schedule = Climbing(records.progress, (_WELL_READ / cells.rates[-1]) ** 2)

    state.scalars.may_learn = matrix.has_number_rows  # Only those show the flips from the start.
    _start(operator, bits, state)
    if not is_retry:
        sign_count = count_ones(windows.received[index] & matrix.stand_in_rows)
        _stand_in_counters(operator, state, max(sign_count, 1), windows.hamming[index])
    is_sparse = not iterate(prior, operator, bits, schedule, state)
    folds_agree, is_beyond_doubt, folds_read = judge_folds(bits, state)
    has_read_all = FIRST_FOLDED_GROUP + folds_read == cells.rates.size
    if is_retry and not has_read_all:
        return False, False, NO_VIEW

    conclude(state, is_sparse, out, index)
    evidence = out.evidence[index]
    evidence.folds_agree = folds_agree
    evidence.folds_read = folds_read
    if matrix.has_number_rows and not (has_read_all or is_beyond_doubt):
        evidence.predicted_error = max(evidence.predicted_error, _BARELY_CONFIRMED_ERROR)
    agreement = agreement_by_row(bits, signs.size)
    has_fades = mark_fades(agreement, state.scalars.flip_rate, fades, index)
    return has_read_all, has_fades, likely_sparse_view(prior)
