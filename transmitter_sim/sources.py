"""What simulated sensors measure. A seed gives the same windows, however they are batched."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Singles
from receiver.protocol.encoder import normalise
from receiver.sensing.bases import Basis
from receiver.sensing.interface import Sensing


class Measured(NamedTuple):
    """A batch of windows, and their measurements before the comparator."""

    samples: Floats  # [B, N], in the signal's own values
    analog: Floats | Singles  # [B, M]: A x before the comparator, at unit variance
    ladders: NDArray[np.int64]  # [B]: the numbers of those that the sensor chose
    scale: dict[str, Floats]  # The frames' mean and norm, [B] each; empty for unit-norm signals


class Source(Protocol):
    """Whatever gives simulated sensors their windows and measurements."""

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
    """Random signals that are K-sparse in the profile's basis.

    They are sent as they are, since centring would spoil that.
    """

    def __init__(
        self, sensing: Sensing, basis: Basis, sparsity: int, rng: np.random.Generator
    ) -> None:
        self._sensing = sensing
        self._columns = None
        if not sensing.has_fast_transform:  # Measuring a window then takes only K of N columns.
            self._columns = np.ascontiguousarray(sensing.columns(basis, slice(None)), np.float32)
        self._basis = basis
        self._sparsity = sparsity
        self._rng = rng

    def measure(self, windows: NDArray[np.int64]) -> Measured:
        from scipy.sparse import csr_array

        count = windows.size
        length = self._basis.length
        places, values = sparse_coefficients(self._rng, count, length, self._sparsity)
        starts = self._sparsity * np.arange(count + 1)
        coefficients = csr_array((values.ravel(), places.ravel(), starts), (count, length))
        samples = self._basis.synthesise(np.asarray(coefficients.toarray(), float))
        if self._columns is None:
            analog = self._sensing.sensed(samples)
        else:
            analog = coefficients.astype(np.float32) @ self._columns
        return Measured(samples, analog, self._sensing.choose_ladders(samples), scale={})


class SampledSource:
    """A source that cuts a stream of samples into windows. Every sensor sends the same ones."""

    def __init__(self, sensing: Sensing, basis: Basis, stream: "Recorded | Vibration") -> None:
        self._sensing = sensing
        self._stream = stream
        self._spiky = basis.name == "identity"

    def measure(self, windows: NDArray[np.int64]) -> Measured:
        numbers, rows = np.unique(windows, return_inverse=True)
        samples = self._stream.windows(numbers)
        # Spikes stay sparse only if their baseline, rather than their mean, is taken away.
        baselines = np.median(samples, axis=1) if self._spiky else None
        unit, means, norms = normalise(samples, baselines)
        analog = self._sensing.sensed(unit)
        ladders = self._sensing.choose_ladders(unit)
        scale = {"mean": means[rows], "norm": norms[rows]}
        return Measured(samples[rows], analog[rows], ladders[rows], scale)


class Recorded:
    """A recording, cut into windows.

    A short last window is padded with its own mean, which adds the least error.
    """

    def __init__(self, samples: Floats, length: int) -> None:
        self.padding = -samples.size % length
        last_window = samples[samples.size + self.padding - length :]
        padded = np.pad(samples, (0, self.padding), constant_values=last_window.mean())
        self._windows = padded.reshape(-1, length)
        self.count = len(self._windows)

    def windows(self, numbers: NDArray[np.int64]) -> Floats:
        return self._windows[numbers % self.count]


class Vibration:
    """A rotating machine, in g: harmonics of a drifting shaft speed, a gear mesh, and noise."""

    RATE_HZ = 4000.0

    def __init__(self, length: int, rng: np.random.Generator) -> None:
        self._length = length
        self._noise_seed = int(rng.integers(1 << 62))
        self._shaft_hz = rng.uniform(24, 50)
        teeth = rng.integers(11, 24)
        # As multiples of the shaft's speed: three harmonics, and the mesh between its sidebands
        self._orders = np.array([1, 2, 3, teeth - 1, teeth, teeth + 1])
        self._amplitudes = np.array([1, 0.45, 0.2, 0.08, 0.3, 0.08]) * rng.uniform(0.7, 1.3, 6)
        self._phases = rng.uniform(0, 2 * np.pi, 6)

    def windows(self, numbers: NDArray[np.int64]) -> Floats:
        seconds = (numbers[:, None] * self._length + np.arange(self._length)) / self.RATE_HZ
        turns = self._shaft_hz * (seconds + 0.03 * np.sin(0.5 * seconds))
        angles = 2 * np.pi * turns[..., None] * self._orders + self._phases
        tones = np.sin(angles) @ self._amplitudes
        noise = np.array([self._noise(number) for number in numbers])
        return np.asarray(tones + noise)

    def _noise(self, window: int) -> Floats:
        """Seeded by the window's number, so that it does not depend on what was drawn before."""
        rng = np.random.default_rng([self._noise_seed, window])
        return rng.normal(0, 0.02, self._length)
