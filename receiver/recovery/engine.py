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
        """Write each window's coefficients, support, flip rate, sparsity and predicted error."""


class Engine:
    def __init__(self, codebook: Codebook, method: Method) -> None:
        method.check(codebook.measurements, codebook.length)
        self.codebook = codebook
        self.method = method
        self.solver = solver_class(method)(codebook, method)

    def observe(self, bits: UInt64Matrix, received: UInt64Matrix) -> Observations:
        """Count windows whose bits are already in; both arguments are [B, words]."""
        table = self.codebook.signs
        hamming = np.zeros((len(bits), table.counters), np.int32)
        for index in range(len(bits)):
            advance(table, bits[index], received[index], hamming[index])
        return Observations(bits, received, hamming)

    def recover(self, windows: Observations) -> Solutions:
        out = Solutions.empty(len(windows.bits), self.codebook.length)
        self.solver.solve(windows, out)
        detect(windows, self.codebook.length, out.evidence)
        return out


def solver_class(method: Method) -> type[Solver]:
    """Importing it also makes its kernels known, for compiling ahead."""
    solver: type[Solver] = resolve_name(method.kind.solver)
    return solver
