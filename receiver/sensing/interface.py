"""What the rest of the program knows of a kind of sensing."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import Floats, Singles, real_array
from receiver.errors import InputError
from receiver.ranges import AUTO, SIDE
from receiver.sensing.bases import Basis


class Sensing(ABC):
    """The linear map A from N samples to M measurements, and the bit that each of them becomes.

    A is scaled so that a window of unit norm gives measurements of unit variance. An instance
    never changes, is cheap to make, and needs no Numba.
    """

    has_fast_transform = False  # Whether A can be applied without a table of its entries
    is_users_own = False  # Rather than one of the protocol's, which are known to suit the decoders
    folds: int | str = 0

    def __init__(self, measurements: int, signal_length: int) -> None:
        self.measurements, self.signal_length = checked_shape(measurements, signal_length)

    @property
    @abstractmethod
    def fingerprint(self) -> int:
        """The 32 bits by which a frame names this sensing (docs/matrices.md)."""

    @abstractmethod
    def forward(self, windows: Singles) -> Singles:
        """A x, from [..., N] to [..., M]."""

    @abstractmethod
    def adjoint(self, values: Singles) -> Singles:
        """A^T z, from [..., M] to [..., N]."""

    @abstractmethod
    def columns(self, basis: Basis, rows: slice) -> Floats:
        """Every column of A Psi over some of the rows, as [N, rows]."""

    @property
    def own_entries(self) -> NDArray[np.float32] | None:
        """The M x N entries, if a profile's settings are not enough to make them again."""
        return None

    @property
    def chooses_ladders(self) -> bool:
        """Whether it has `folds: auto`, under which each window has a ladder of its own."""
        return self.folds == AUTO

    @property
    def fixed_folds(self) -> int:
        """Those that every window has."""
        return self.folds if isinstance(self.folds, int) else 0

    @property
    def sign_rows(self) -> NDArray[np.bool_]:
        """The rows that send the sign of their measurement, in every window."""
        return np.ones(self.measurements, np.bool_)

    def choose_ladders(self, windows: Floats) -> NDArray[np.int64]:
        """From [..., N] to [...]: the number of each window's ladder, where there is a choice."""
        return np.zeros(windows.shape[:-1], np.int64)

    def sensed(self, windows: Floats) -> Floats | Singles:
        """A x for windows of unit norm or none, with whatever rounding a sensor's steps bring."""
        return self.forward(windows.astype(np.float32))

    def quantise(self, analog: Floats | Singles, numbers: ArrayLike = 0) -> NDArray[np.bool_]:
        """The bit that each row sends for its measurement, on the ladders with these numbers."""
        return analog >= 0

    def bits(self, windows: Floats) -> NDArray[np.bool_]:
        """What a sensor sends for windows of unit norm or none: from [..., N] to [..., M]."""
        return self.quantise(self.sensed(windows), self.choose_ladders(windows))

    def measure(self, samples: ArrayLike) -> Floats:
        """One window's M bits, as +1 and -1. Its scale does not matter, and its mean is left in.

        Raises:
            ValueError: unless `samples` are N finite numbers.
        """
        window = self.checked_window(samples)
        if not np.isfinite(window).all():
            raise InputError("samples must be finite")
        if window.any():
            # By a power of two first, so that the norm neither overflows nor underflows.
            window = np.ldexp(window, -np.frexp(np.abs(window).max())[1])
            window /= np.linalg.norm(window)
        return np.where(self.bits(window), 1.0, -1.0)

    def checked_window(self, samples: ArrayLike) -> Floats:
        window = real_array("samples", samples).astype(np.float64)
        length = self.signal_length
        if window.shape != (length,):
            raise InputError(f"a window is N = {length} samples, not of shape {window.shape}")
        return window


def checked_shape(measurements: int, signal_length: int) -> tuple[int, int]:
    rows = SIDE.check("the number of measurements M", measurements)
    columns = SIDE.check("the signal length N", signal_length)
    return rows, columns
