"""A method bound to a codebook: the one decoding path of library, daemon, replay and sweeps."""

from pkgutil import resolve_name
from typing import Protocol

import numpy as np

from receiver.array_types import Floats, UInt64Matrix
from receiver.recovery.codebook import Codebook
from receiver.recovery.detection import detect
from receiver.recovery.hamming import advance
from receiver.recovery.methods import Method
from receiver.recovery.records import Fades, Observations, Solutions

_FADE_RETRIES = 2  # A cleaner estimate shows the rest of a fade.
_LEAST_FADED_BITS = 16  # Fewer are not worth decoding again for.


class Solver(Protocol):
    """A method, prepared for one codebook. It is pure, and safe to call from many threads."""

    is_quick: bool  # A decode costs less than handing it to another thread.

    def __init__(self, codebook: Codebook, method: Method) -> None: ...

    def solve(self, windows: Observations, out: Solutions) -> Fades | None:
        """Write each window's coefficients, support, flip rate, sparsity and predicted error.

        A solver with tables gets the sign rows alone. A `fast_solver` gets every row, and since
        there may be no counters, it also writes into `hamming` what stands in for them.

        A solver that finds fades returns them, and is then given those windows again without.
        """


class Engine:
    """Decodes batches of windows by one method, and judges whether each holds a signal."""

    def __init__(self, codebook: Codebook, method: Method) -> None:
        method.check(codebook.measurements, codebook.length)
        self.codebook = codebook
        self.method = method
        has_fast_transform = codebook.fast_sensing is not None
        self.needs_tables = method.needs_tables(has_fast_transform)
        solver_class: type[Solver] = resolve_name(method.solver(has_fast_transform))
        self.solver = solver_class(codebook, method)

    def observe(self, bits: UInt64Matrix, received: UInt64Matrix) -> Observations:
        """Count windows whose bits are already in; both arguments are [B, words]."""
        table = self.codebook.signs
        hamming = np.zeros((len(bits), table.counters), np.int32)
        counted = received & table.sign_rows if self.codebook.has_folds else received
        for index in range(len(bits) if self.codebook.has_tables else 0):
            advance(table, bits[index], counted[index], hamming[index])
        return Observations(bits, received, hamming)

    def recover(self, windows: Observations, retries: int = _FADE_RETRIES) -> Solutions:
        book = self.codebook
        out = Solutions.empty(len(windows.bits), book.length)
        if self.needs_tables:
            counted = book.signs.sign_rows
            fades = self.solver.solve(windows.within(counted) if book.has_folds else windows, out)
        else:
            counted = book.stand_in_rows
            stand_ins = np.empty((len(windows.bits), book.length), np.int32)
            windows = Observations(windows.bits, windows.received, stand_ins)
            fades = self.solver.solve(windows, out)
        detect(windows, counted, book.length, out.evidence)
        if book.fixed_folds:
            out.evidence["folds_sent"] = book.fixed_folds
        if fades and retries:
            for index in range(len(windows.bits)):
                self._recover_without_fades(windows, fades, out, index, retries - 1)
        return out

    def rough_coefficients(self, windows: Observations, out: Solutions, index: int) -> Floats:
        """One window at any scale, before a method has made it sparse in the codebook's basis."""
        if not self.needs_tables:  # That solver looks at it in several bases.
            return np.asarray(out.coefficients[index])
        bit_count = np.bitwise_count(windows.received[index] & self.codebook.signs.sign_rows).sum()
        return np.asarray(bit_count / 2 - windows.hamming[index, : self.codebook.length])

    def _recover_without_fades(
        self, windows: Observations, fades: Fades, out: Solutions, index: int, retries: int
    ) -> None:
        clear = windows.received[index] & ~fades.rows[index]
        first = out.evidence[index].copy()
        faded_bits = first["bit_count"] - np.bitwise_count(clear).sum(dtype=np.int64)
        if faded_bits < _LEAST_FADED_BITS or not clear.any():
            return
        again = self.recover(
            self.observe((windows.bits[index] & clear)[None], clear[None]), retries
        )
        if not again.evidence["has_signal"][0]:
            return
        out.coefficients[index] = again.coefficients[0]
        out.support[index] = again.support[0]
        out.evidence[index] = again.evidence[0]
        # What is said of the link stays about all of the bits that came.
        evidence = out.evidence[index]
        evidence["bit_count"] = first["bit_count"]
        evidence["faded_bits"] += faded_bits
        if first["has_signal"]:
            evidence["flip_rate"] = first["flip_rate"]
        else:
            evidence["flip_rate"] += (0.5 - evidence["flip_rate"]) * faded_bits / first["bit_count"]
        if fades.may_be_negated[index]:
            evidence["predicted_error"] = np.sqrt(2)
