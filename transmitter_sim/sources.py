"""What simulated sensors measure. A seed gives the same windows, however they are batched."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from receiver.protocol.encoder import normalise
from receiver.sensing.bases import Basis
from receiver.sensing.interface import Sensing

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]


class Measured(NamedTuple):
    samples: Floats  # [B, N], in the signal's own values
    analog: Singles  # [B, M]: A x before the comparator, at unit variance
    scale: dict[str, Floats]  # The frames' mean and norm, [B] each; empty for unit-norm signals


class Source(Protocol):
    def measure(self, windows: NDArray[np.int64]) -> Measured:
        """A row for each of these window numbers. A number repeats for each further sensor."""


def sparse_coefficients(
    rng: np.random.Generator, count: int, length: int, sparsity: int
) -> tuple[NDArray[np.int64], Floats]:
    """The paper's signals: K places at random, Gaussian values, unit norm. Both are [count, K]."""
    from scipy.special import ndtri

    # One draw for both, so that a window does not depend on how many are drawn with it.
    uniform = rng.random((count, length + sparsity))
    places = np.argpartition(uniform[:, :length], sparsity - 1)[:, :sparsity]
    values = ndtri(uniform[:, length:].clip(1e-16))
    return np.sort(places), values / np.linalg.norm(values, axis=1, keepdims=True)


class SparseSource:
    """K-sparse in the profile's basis, and sent as they are: centring would spoil that."""

    def __init__(
        self, matrix: Sensing, basis: Basis, sparsity: int, rng: np.random.Generator
    ) -> None:
        self._columns = np.ascontiguousarray(matrix.columns(basis, slice(None)), np.float32)
        self._basis, self._sparsity, self._rng = basis, sparsity, rng

    def measure(self, windows: NDArray[np.int64]) -> Measured:
        from scipy.sparse import csr_array

        shape = count, length = windows.size, self._basis.length
        places, values = sparse_coefficients(self._rng, count, length, self._sparsity)
        starts = self._sparsity * np.arange(count + 1)
        coefficients = csr_array((values.ravel(), places.ravel(), starts), shape)
        analog = coefficients.astype(np.float32) @ self._columns
        return Measured(
            self._basis.synthesise(np.asarray(coefficients.toarray(), float)), analog, {}
        )


class SampledSource:
    """A stream of samples, cut into windows. Every sensor sends the same ones."""

    def __init__(self, matrix: Sensing, basis: Basis, stream: "Recorded | Vibration") -> None:
        self._matrix, self._stream = matrix, stream
        self._spiky = basis.name == "identity"

    def measure(self, windows: NDArray[np.int64]) -> Measured:
        numbers, rows = np.unique(windows, return_inverse=True)
        samples = self._stream.windows(numbers)
        # Spikes stay sparse only if their baseline, rather than their mean, is taken away.
        unit, means, norms = normalise(samples, np.median(samples, axis=1) if self._spiky else None)
        analog = self._matrix.forward(unit)
        return Measured(samples[rows], analog[rows], {"mean": means[rows], "norm": norms[rows]})


class Recorded:
    """A recording. A short last window is padded with its own mean, which adds the least error."""

    def __init__(self, samples: Floats, length: int) -> None:
        self.padding = -samples.size % length
        filler = samples[samples.size + self.padding - length :].mean()
        self._windows = np.pad(samples, (0, self.padding), constant_values=filler).reshape(
            -1, length
        )
        self.count = len(self._windows)

    def windows(self, numbers: NDArray[np.int64]) -> Floats:
        return self._windows[numbers % self.count]


class Vibration:
    """A rotating machine, in g: harmonics of a drifting shaft speed, a gear mesh, and noise."""

    RATE_HZ = 4000.0

    def __init__(self, length: int, rng: np.random.Generator) -> None:
        self._length, self._noise_seed = length, int(rng.integers(1 << 62))
        self._shaft_hz, teeth = rng.uniform(24, 50), rng.integers(11, 24)
        self._orders = np.array([1, 2, 3, teeth - 1, teeth, teeth + 1])
        self._amplitudes = np.array([1, 0.45, 0.2, 0.08, 0.3, 0.08]) * rng.uniform(0.7, 1.3, 6)
        self._phases = rng.uniform(0, 2 * np.pi, 6)

    def windows(self, numbers: NDArray[np.int64]) -> Floats:
        seconds = (numbers[:, None] * self._length + np.arange(self._length)) / self.RATE_HZ
        turns = self._shaft_hz * (seconds + 0.03 * np.sin(0.5 * seconds))
        tones = (
            np.sin(2 * np.pi * turns[..., None] * self._orders + self._phases) @ self._amplitudes
        )
        noise = [
            np.random.default_rng([self._noise_seed, each]).normal(0, 0.02, self._length)
            for each in numbers
        ]
        return np.asarray(tones + np.array(noise))
