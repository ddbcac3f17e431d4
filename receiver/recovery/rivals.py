"""The methods that the paper compares HISTORY with, and BIHT with adaptive outlier pursuit.

A has unit variance, M counts the rows received, and y is 0 for the others.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from receiver.array_types import Floats, Int16Vector, Int32Vector, Singles
from receiver.recovery.codebook import Codebook
from receiver.recovery.margins import SparseEstimate, appraise
from receiver.recovery.methods import Method
from receiver.recovery.records import Evidence, Observations, Solutions

ITERATIONS = 200  # As in the paper


class _Window(NamedTuple):
    """One window's bits, in the forms that the rival methods use."""

    signs: Int16Vector  # Padded to whole words
    y: Singles  # [M]
    bit_count: int
    correlation: Floats  # A^T y / M


class _Rival(ABC):
    """A `Solver` in plain NumPy, for a method that HISTORY is compared with."""

    is_quick = False
    _is_linear = True  # Whether the estimate's values are a linear function of the bits

    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._codebook = codebook
        self._sparsity = method.given_sparsity
        self._rows = np.ascontiguousarray(codebook.columns(slice(None)).T)

    def solve(self, windows: Observations, out: Solutions) -> None:
        for index in range(len(windows.bits)):
            signs = windows.signs(index)
            y = signs[: len(self._rows)].astype(np.float32)
            bit_count = int(np.count_nonzero(y))
            window = _Window(signs, y, bit_count, (y @ self._rows).astype(np.float64) / bit_count)
            x = self._estimate(window)
            support = self._appraise(window, x, self._is_linear, out.evidence[index])
            out.coefficients[index] = x
            out.support[index, : support.size] = support

    @abstractmethod
    def _estimate(self, window: _Window) -> Floats:
        """The coefficients, at unit norm."""

    def _appraise(
        self, window: _Window, x: Floats, is_linear: bool, evidence: Evidence
    ) -> Int32Vector:
        """Write the evidence, and return the support."""
        support = np.flatnonzero(x).astype(np.int32)
        strength = max(float(window.correlation @ x), 1e-3)
        estimate = SparseEstimate(x, support, strength, is_linear)
        appraise(self._codebook.table, window.signs, window.bit_count, estimate, evidence)
        return support


class Passive(_Rival):
    """Zhang, Yi and Jin: minimises gamma |x|_1 - x . A^T y / M over the unit ball.

    gamma = sqrt(ln N / M), so it needs no K.
    """

    def _estimate(self, window: _Window) -> Floats:
        gamma = np.sqrt(np.log(window.correlation.size) / window.bit_count)
        return _unit(_shrink(window.correlation, gamma), window.correlation)


class Convex(_Rival):
    """Plan and Vershynin: maximises x . A^T y subject to |x|_1 <= sqrt(K) and |x|_2 <= 1.

    The optimum is a soft threshold of A^T y, at the least level that meets the first bound.
    """

    def _estimate(self, window: _Window) -> Floats:
        low = 0.0
        high = float(np.abs(window.correlation).max())
        for _ in range(40):
            middle = (low + high) / 2
            shrunk = _shrink(window.correlation, middle)
            if np.abs(shrunk).sum() ** 2 > self._sparsity * (shrunk @ shrunk) * (1 + 1e-12):
                low = middle
            else:
                high = middle
        return _unit(_shrink(window.correlation, high), window.correlation)


class _Biht(_Rival):
    """Binary iterative hard thresholding: gradient steps, each cut back to the K largest."""

    _is_linear = False

    def _start(self, window: _Window) -> Floats:
        return _unit(_largest(window.correlation, self._sparsity), window.correlation)

    def _margins(self, y: Singles, x: Floats) -> Singles:
        support = np.flatnonzero(x)
        return y * (x[support].astype(np.float32) @ self._codebook.columns(support))

    def _step(self, x: Floats, weights: Singles | Floats) -> Floats:
        """H_K(x + A^T weights), at unit norm. Few weights are non-zero, so few rows are read."""
        rows = np.flatnonzero(weights)
        values = weights[rows].astype(np.float32)
        sparse = csr_array((values, rows, [0, rows.size]), (1, weights.size))
        return _unit(_largest(x + (sparse @ self._rows)[0], self._sparsity), x)


class BihtL2(_Biht):
    """Jacques, Laska, Boufounos and Baraniuk: descends |min(y A x, 0)|^2 / 2M."""

    def _estimate(self, window: _Window) -> Floats:
        x = self._start(window)
        for _ in range(ITERATIONS):
            before = x
            violations = np.minimum(self._margins(window.y, x), 0)
            x = self._step(x, -window.y * violations / window.bit_count)
            if np.abs(x - before).max() < 1e-6:
                break
        return x


class BihtAop(_Biht):
    """Yan, Yang and Osher: BIHT that leaves out the most violated rows, as likely flips.

    They are chosen again whenever an iterate explains as many bits as the best so far. It must know
    the number of flips, and estimates that from its start.
    """

    def _estimate(self, window: _Window) -> Floats:
        x = self._start(window)
        # It must be told how many bits are flipped, so judge that by its start.
        evidence = Evidence.zero()
        self._appraise(window, x, True, evidence)
        flips = round(evidence.flip_rate * window.bit_count)

        step_size = np.float32(np.sqrt(2 * np.pi) / window.bit_count)
        best = x
        fewest_wrong = window.y.size
        trusted = window.y
        for _ in range(ITERATIONS):
            margins = self._margins(window.y, x)
            wrong = np.flatnonzero(margins < 0)
            if wrong.size <= fewest_wrong:
                best = x
                fewest_wrong = wrong.size
                if fewest_wrong <= flips:
                    break
                trusted = window.y.copy()
                trusted[wrong[np.argsort(margins[wrong])[:flips]]] = 0
            x = self._step(x, trusted * (margins < 0) * step_size)
        return best


def _shrink(values: Floats, level: float) -> Floats:
    return np.asarray(values - values.clip(-level, level))


def _largest(values: Floats, count: int) -> Floats:
    places = np.argpartition(np.abs(values), -count)[-count:]
    kept = np.zeros_like(values)
    kept[places] = values[places]
    return kept


def _unit(values: Floats, otherwise: Floats) -> Floats:
    """If nothing is left of `values`, the direction of the largest entry of `otherwise`."""
    if norm := float(np.linalg.norm(values)):
        return values / norm
    peak = np.abs(otherwise).argmax()
    return np.where(np.arange(values.size) == peak, np.copysign(1.0, otherwise[peak]), 0.0)
