"""The methods that the paper compares HISTORY with, and BIHT with adaptive outlier pursuit.

A has unit variance, M counts the rows received, and y is 0 for the others.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from receiver.recovery.codebook import Codebook
from receiver.recovery.columns import Floats, Shorts, Singles
from receiver.recovery.margins import appraise
from receiver.recovery.method import Method
from receiver.recovery.solver import FLIP_RATE, Observations, Solutions

ITERATIONS = 200  # As in the paper


class Rival:
    def __init__(self, codebook: Codebook, method: Method) -> None:
        self._codebook, self._name, self._sparsity = codebook, method.name, method.given_sparsity
        self._rows = np.ascontiguousarray(codebook.columns(slice(None)).T)

    def solve(self, windows: Observations, out: Solutions) -> None:
        for index in range(len(windows.bits)):
            signs = windows.signs(index)
            y = signs[: len(self._rows)].astype(np.float32)
            correlation = (y @ self._rows).astype(np.float64) / np.count_nonzero(y)
            if self._name == "passive":
                x = passive(correlation, int(np.count_nonzero(y)))
            elif self._name == "convex":
                x = convex(correlation, self._sparsity)
            else:
                x = _unit(_largest(correlation, self._sparsity), correlation)
                if self._name == "biht-l2":
                    x = self._biht_l2(y, x)
                else:  # It must be told how many bits are flipped, so judge that by its start.
                    self._appraise(signs, x, correlation, True, out.evidence[index])
                    x = self._biht_aop(
                        y, x, round(out.evidence[index, FLIP_RATE] * np.count_nonzero(y))
                    )
            is_linear = not self._name.startswith("biht")
            support = self._appraise(signs, x, correlation, is_linear, out.evidence[index])
            out.coefficients[index], out.support[index, : support.size] = x, support

    def _biht_l2(self, y: Singles, x: Floats) -> Floats:
        """Jacques, Laska, Boufounos and Baraniuk: gradient steps on |min(y A x, 0)|^2 / 2M."""
        for _ in range(ITERATIONS):
            before, x = (
                x,
                self._step(x, -y * np.minimum(self._margins(y, x), 0) / np.count_nonzero(y)),
            )
            if np.abs(x - before).max() < 1e-6:
                break
        return x

    def _biht_aop(self, y: Singles, x: Floats, flips: int) -> Floats:
        """Yan, Yang and Osher: BIHT that leaves out the `flips` most violated rows.

        They are chosen again whenever an iterate explains as many bits as the best so far.
        """
        best, fewest, trusted = x, y.size, y
        for _ in range(ITERATIONS):
            margins = self._margins(y, x)
            wrong = np.flatnonzero(margins < 0)
            if wrong.size <= fewest:
                best, fewest, trusted = x, wrong.size, y.copy()
                if fewest <= flips:
                    break
                trusted[wrong[np.argsort(margins[wrong])[:flips]]] = 0
            x = self._step(
                x, trusted * (margins < 0) * np.float32(np.sqrt(2 * np.pi) / np.count_nonzero(y))
            )
        return best

    def _margins(self, y: Singles, x: Floats) -> Singles:
        support = np.flatnonzero(x)
        return y * (x[support].astype(np.float32) @ self._codebook.columns(support))

    def _step(self, x: Floats, weights: Singles | Floats) -> Floats:
        """H_K(x + A^T weights), at unit norm. Few weights are non-zero, so few rows are read."""
        rows = np.flatnonzero(weights)
        sparse = csr_array(
            (weights[rows].astype(np.float32), rows, [0, rows.size]), (1, weights.size)
        )
        return _unit(_largest(x + (sparse @ self._rows)[0], self._sparsity), x)

    def _appraise(
        self, signs: Shorts, x: Floats, correlation: Floats, is_linear: bool, evidence: Floats
    ) -> NDArray[np.int32]:
        book, support = self._codebook, np.flatnonzero(x).astype(np.int32)
        strength, bit_count = max(float(correlation @ x), 1e-3), int(np.count_nonzero(signs))
        appraise(
            book.entries, book.steps, signs, bit_count, x, support, strength, is_linear, evidence
        )
        return support


def passive(correlation: Floats, bit_count: int) -> Floats:
    """Zhang, Yi and Jin: minimises gamma |x|_1 - x . A^T y / M over the unit ball."""
    gamma = np.sqrt(np.log(correlation.size) / bit_count)
    return _unit(_shrink(correlation, gamma), correlation)


def convex(correlation: Floats, sparsity: int) -> Floats:
    """Plan and Vershynin: maximises x . A^T y subject to |x|_1 <= sqrt(K) and |x|_2 <= 1.

    The optimum is a soft threshold of A^T y, at the least level that meets the first bound.
    """
    low, high = 0.0, float(np.abs(correlation).max())
    for _ in range(40):
        shrunk = _shrink(correlation, middle := (low + high) / 2)
        too_dense = np.abs(shrunk).sum() ** 2 > sparsity * (shrunk @ shrunk) * (1 + 1e-12)
        low, high = (middle, high) if too_dense else (low, middle)
    return _unit(_shrink(correlation, high), correlation)


def _shrink(values: Floats, level: float) -> Floats:
    return np.asarray(values - values.clip(-level, level))


def _largest(values: Floats, count: int) -> Floats:
    kept, places = np.zeros_like(values), np.argpartition(np.abs(values), -count)[-count:]
    kept[places] = values[places]
    return kept


def _unit(values: Floats, otherwise: Floats) -> Floats:
    """If nothing is left of `values`, the direction of the largest entry of `otherwise`."""
    if norm := float(np.linalg.norm(values)):
        return values / norm
    peak = np.abs(otherwise).argmax()
    return np.where(np.arange(values.size) == peak, np.copysign(1.0, otherwise[peak]), 0.0)
