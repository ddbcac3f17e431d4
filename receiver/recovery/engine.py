"""A method bound to a codebook: the one decoding path of library, daemon, replay and sweeps."""

from pkgutil import resolve_name
from typing import Protocol

import numpy as np

from receiver.array_types import UInt64Matrix
from receiver.recovery.codebook import Codebook
from receiver.recovery.detection import detect
from receiver.recovery.hamming import advance
from receiver.recovery.methods import Method
from receiver.recovery.records import Observations, Solutions


class Solver(Protocol):
    """A method, prepared for one codebook. It is pure, and safe to call from many threads."""

    is_quick: bool  # A decode costs less than handing it to another thread.

    def __init__(self, codebook: Codebook, method: Method) -> None: ...

    def solve(self, windows: Observations, out: Solutions) -> None:
        """Write each window's coefficients, support, flip rate, sparsity and predicted error.

        A solver with tables gets the sign rows alone. A `fast_solver` gets every row, and since
        there may be no counters, it also writes into `hamming` what stands in for them.
        """


class Engine:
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
        counted = received & table.sign_rows
        for index in range(len(bits)):
            advance(table, bits[index], counted[index], hamming[index])
        return Observations(bits, received, hamming)

    def recover(self, windows: Observations) -> Solutions:
        book = self.codebook
        out = Solutions.empty(len(windows.bits), book.length)
        signs = windows.within(book.signs.sign_rows) if book.folds else windows
        if self.needs_tables:
            self.solver.solve(signs, out)
        else:
            signs = signs._replace(hamming=np.empty((len(windows.bits), book.length), np.int32))
            self.solver.solve(windows._replace(hamming=signs.hamming), out)
        detect(signs, book.length, out.evidence)
        if book.folds:
            out.evidence["bit_count"] = np.bitwise_count(windows.received).sum(axis=1)
        return out
