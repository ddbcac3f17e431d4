"""A method bound to a codebook: the one decoding path of library, daemon, replay and sweeps."""

import numpy as np

from receiver.recovery.codebook import Codebook
from receiver.recovery.detection import detect
from receiver.recovery.hamming import advance_all
from receiver.recovery.method import Method
from receiver.recovery.packing import Words
from receiver.recovery.solver import Observations, Solutions, Solver


class Engine:
    def __init__(self, codebook: Codebook, method: Method) -> None:
        method.check(codebook.measurements, codebook.length)
        self.codebook, self.method = codebook, method
        self.solver = _make_solver(codebook, method)

    def observe(self, bits: Words, received: Words) -> Observations:
        """Count windows whose bits are already in; both arguments are [B, words]."""
        table = self.codebook.signs
        hamming = np.zeros((len(bits), table.counters), np.int32)
        advance_all(*table, bits, received, hamming)
        return Observations(bits, received, hamming)

    def recover(self, windows: Observations) -> Solutions:
        shape = count, length = len(windows.bits), self.codebook.length
        out = Solutions(np.empty(shape), np.empty(shape, np.int32), np.empty((count, 5)))
        self.solver.solve(windows, out)
        detect(*windows, length, out.evidence)
        return out


def _make_solver(codebook: Codebook, method: Method) -> Solver:
    # Importing a method compiles it, which takes a small board a while.
    if method.name == "history":
        from receiver.recovery.history import History

        return History(codebook, method)
    if method.name == "bayes":
        from receiver.recovery.bayes.solver import Bayes

        return Bayes(codebook)
    from receiver.recovery.rivals import Rival

    return Rival(codebook, method)
