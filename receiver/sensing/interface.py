"""What the rest of the program knows of a kind of sensing."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Singles
from receiver.ranges import SIDE
from receiver.sensing.bases import Basis


class Sensing(ABC):
    """The linear map A from N samples to M measurements, whose signs a sensor sends.

    A is scaled so that a window of unit norm gives measurements of unit variance. An instance
    never changes, is cheap to make, and needs no Numba.
    """

    def __init__(self, measurements: int, signal_length: int) -> None:
        self.measurements, self.signal_length = checked_shape(measurements, signal_length)

    @property
    @abstractmethod
    def fingerprint(self) -> int:
        """The 32 bits by which a frame names this sensing (docs/protocol.md)."""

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


def checked_shape(measurements: int, signal_length: int) -> tuple[int, int]:
    rows = SIDE.check("the number of measurements M", measurements)
    columns = SIDE.check("the signal length N", signal_length)
    return rows, columns
