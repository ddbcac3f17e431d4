"""`bayes` for Hadamard sensing, with or without folds. It needs no tables, and no counters."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import Int32Vector
from receiver.jit.kernels import helper, kernel
from receiver.recovery.bayes.blend import Blend, view_bases
from receiver.recovery.bayes.climbing import Climbing, Progress
from receiver.recovery.bayes.conclusion import conclude
from receiver.recovery.bayes.fades import mark_fades
from receiver.recovery.bayes.folded_bits import Cells, FoldedBits, folds_read
from receiver.recovery.bayes.iteration import iterate
from receiver.recovery.bayes.spike_slab import Mixture
from receiver.recovery.bayes.state import State
from receiver.recovery.bayes.tight_frame import TightFrame
from receiver.recovery.codebook import Codebook
from receiver.recovery.methods import Method
from receiver.recovery.packing import unpack_signs
from receiver.recovery.records import Fades, Observations, Solutions
from receiver.sensing.hadamard import Hadamard

_FIRST_FLIP_RATE = 0.15
_FIRST_DENSITY = 0.02
_WELL_READ = 0.23  # The error of z, as a share of a rung's step


class _Parts(NamedTuple):
    """The parts of the iteration for one window, bundled for a single call of a kernel."""

    prior: Blend
    operator: TightFrame
    bits: FoldedBits
    schedule: Climbing
    state: State


class HadamardBayes:
    """The `Solver` for `bayes` with Hadamard sensing."""

    is_quick = False

    def __init__(self, codebook: Codebook, method: Method) -> None:
        sensing = codebook.fast_sensing
        assert isinstance(sensing, Hadamard)
        self._length = sensing.signal_length
        self._flips = sensing.flips.astype(np.float32)
        self._cells = Cells.of(sensing)
        self._bases = view_bases(codebook.basis)
        self._top_variance = (_WELL_READ / float(self._cells.rates.max())) ** 2

    def solve(self, windows: Observations, out: Solutions) -> Fades | None:
        rows = self._cells.rates.size
        fades = Fades.like(windows)
        has_fades = False
        for index in range(len(windows.bits)):
            parts = _Parts(
                prior=Blend.begin(self._bases, Mixture.zero(), self._length),
                operator=TightFrame(self._flips, self._bases, np.empty(rows, np.float32)),
                bits=FoldedBits.empty(self._cells),
                schedule=Climbing(Progress.zero(), self._top_variance),
                state=State.zeros(self._length, rows),
            )
            has_fades |= _solve_window(parts, windows, index, out, fades)
        return fades if has_fades else None


@helper
def _start(
    windows: Observations, index: int, operator: TightFrame, bits: FoldedBits, state: State
) -> None:
    """The first r. With nothing known of z yet, only the sign rows have a say in it."""
    rows, _, scalars = state
    signs = np.empty(64 * windows.bits.shape[1], np.int16)
    unpack_signs(windows.bits[index], windows.received[index], signs)
    sign_count = 0
    for row in range(signs.size):
        rows.sign[row] = signs[row]
        sign_count += (signs[row] != 0) & (bits.cells.rungs[row] == 0)
    scalars.row_variance = 1.0
    scalars.flip_rate = _FIRST_FLIP_RATE
    bits.output_step(state)
    operator.adjoint(state)
    _stand_in_counters(operator, state, max(sign_count, 1), windows.hamming[index])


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
    parts: _Parts, windows: Observations, index: int, out: Solutions, fades: Fades
) -> bool:
    """In one call, since threads queue for the GIL after each. Returns whether it has fades."""
    prior, operator, bits, schedule, state = parts
    _start(windows, index, operator, bits, state)
    prior.mixture.density = _FIRST_DENSITY
    prior.mixture.slab = 1 / (_FIRST_DENSITY * state.coefficients.mean.size)
    is_sparse = not iterate(prior, operator, bits, schedule, state)
    conclude(state, is_sparse, out, index)
    out.evidence[index].folds_read = folds_read(bits, state)
    return mark_fades(bits.agreement, state.scalars.flip_rate, fades, index)
