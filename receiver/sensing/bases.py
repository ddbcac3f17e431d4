"""Orthonormal bases: x = Psi c. Both transforms work along the last axis of any array."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from receiver.array_types import Floats, dense, real_array
from receiver.errors import InputError, suggestion

COARSEST_BAND = 16

_ORTHONORMAL_TOLERANCE = 1e-3


class Basis(ABC):
    """An orthonormal basis for windows of one length, with its two transforms."""

    def __init__(self, name: str, length: int) -> None:
        self.name = name
        self.length = length
        # Sizes of the runs of coefficients within which neighbours are related.
        self.bands: tuple[int, ...] = (length,)

    @abstractmethod
    def analyse(self, samples: Floats) -> Floats:
        """c = Psi^T x. Applied to the rows of A, it gives A Psi."""

    @abstractmethod
    def synthesise(self, coefficients: Floats) -> Floats:
        """x = Psi c."""


class Identity(Basis):
    """The basis whose coefficients are the samples themselves."""

    def analyse(self, samples: Floats) -> Floats:
        return samples

    def synthesise(self, coefficients: Floats) -> Floats:
        return coefficients


class Cosine(Basis):
    """The basis of the discrete cosine transform, the DCT-II."""

    def __init__(self, name: str, length: int) -> None:
        from scipy import fft  # Slow to import, and only this basis needs it.

        super().__init__(name, length)
        self._forward = fft.dct
        self._inverse = fft.idct

    def analyse(self, samples: Floats) -> Floats:
        return np.asarray(self._forward(samples, norm="ortho"))

    def synthesise(self, coefficients: Floats) -> Floats:
        return np.asarray(self._inverse(coefficients, norm="ortho"))


class Fourier(Basis):
    """The real DFT, by frequency: constant, then the real and imaginary part of each bin."""

    def __init__(self, name: str, length: int) -> None:
        super().__init__(name, length)
        self._weights = np.full(length, np.sqrt(2))
        self._weights[0] = 1  # The first bin has no mirror image,
        if length % 2 == 0:
            self._weights[-1] = 1  # and at an even length, nor has the last.

    def analyse(self, samples: Floats) -> Floats:
        parts = np.ascontiguousarray(np.fft.rfft(samples, norm="ortho")).view(np.float64)
        parts[..., 1] = parts[..., 0]  # The constant has no imaginary part; close the hole.
        return np.asarray(parts[..., 1 : self.length + 1] * self._weights)

    def synthesise(self, coefficients: Floats) -> Floats:
        parts = np.zeros((*coefficients.shape[:-1], 2 * (self.length // 2 + 1)))
        parts[..., 1 : self.length + 1] = coefficients / self._weights
        parts[..., 0] = parts[..., 1]
        parts[..., 1] = 0
        return np.fft.irfft(parts.view(np.complex128), self.length, norm="ortho")


class Wavelet(Basis):
    """A periodic wavelet transform. `bands` is the approximation, then details, coarse to fine.

    Padding a level of odd length would break orthogonality, so its last sample passes through to
    the next level instead. That serves any N at full depth.
    """

    def __init__(self, name: str, length: int) -> None:
        import pywt

        super().__init__(name, length)
        self._wavelet = pywt.Wavelet(name)
        self.low_pass: list[float] = self._wavelet.rec_lo
        self.high_pass: list[float] = self._wavelet.rec_hi
        self._split = pywt.dwt
        self._join = pywt.idwt
        details: list[int] = []
        while length > COARSEST_BAND or (length > 1 and not details):
            details.insert(0, length // 2)
            length -= length // 2
        self.bands = (length, *details)

    def analyse(self, samples: Floats) -> Floats:
        details: list[Floats] = []
        for size in reversed(self.bands[1:]):
            smooth, detail = self._split(samples[..., : 2 * size], self._wavelet, "periodization")
            samples = np.concatenate([smooth, samples[..., 2 * size :]], axis=-1)
            details.insert(0, detail)
        return np.concatenate([samples, *details], axis=-1)

    def synthesise(self, coefficients: Floats) -> Floats:
        samples = coefficients[..., : self.bands[0]].copy()
        for size in self.bands[1:]:
            detail = coefficients[..., samples.shape[-1] : samples.shape[-1] + size]
            joined = self._join(samples[..., :size], detail, self._wavelet, "periodization")
            samples = np.concatenate([joined, samples[..., size:]], axis=-1)
        return samples


class Given(Basis):
    """A user's own basis: the columns of an orthonormal matrix."""

    def __init__(self, values: ArrayLike, length: int) -> None:
        super().__init__("given", length)
        psi = real_array("the basis", dense(values))
        if psi.shape != (length, length):
            raise InputError(f"a basis must be a name, or N x N with N = {length}, not {psi.shape}")
        self.psi = psi.astype(np.float64)
        # A few random vectors show any fault, without the cost of Psi^T Psi.
        probes = np.random.default_rng(0).standard_normal((8, length))
        with np.errstate(all="ignore"):
            error = np.abs(self.analyse(self.synthesise(probes)) - probes).max()
        if not error < _ORTHONORMAL_TOLERANCE:
            raise InputError("the basis must be orthonormal: Psi^T Psi is not the identity")

    def analyse(self, samples: Floats) -> Floats:
        return samples @ self.psi

    def synthesise(self, coefficients: Floats) -> Floats:
        return coefficients @ self.psi.T


_NAMED: dict[str, type[Basis]] = {"identity": Identity, "dct": Cosine, "fourier": Fourier}


def make_basis(name: str | ArrayLike, length: int) -> Basis:
    if isinstance(name, list | tuple) or np.ndim(name):
        return Given(name, length)
    check_basis(name)
    return _NAMED.get(str(name), Wavelet)(str(name), length)


def check_basis(name: object) -> None:
    if isinstance(name, str) and name in _NAMED:
        return
    import pywt

    wavelets = [each for family in ("haar", "db", "sym", "coif") for each in pywt.wavelist(family)]
    if name not in wavelets:
        fix = suggestion(str(name), [*_NAMED, "haar", "db4", "sym4", "coif2"])
        raise InputError(
            f"unknown basis {name!r}; {fix} (any orthogonal wavelet serves: dbN, symN, coifN)"
        )
