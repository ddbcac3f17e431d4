"""The library's way in: a matrix and a window's bits to a signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import real_array
from receiver.errors import InputError
from receiver.recovery.codebook import Codebook
from receiver.recovery.engine import Engine
from receiver.recovery.method import Method
from receiver.recovery.packing import Words, pack_signs
from receiver.recovery.status import LOST, NO_SIGNAL, OK, decoded_status
from receiver.sensing.bases import make_basis
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import as_sensing

_FLOAT64 = np.dtype(np.float64)


@dataclass(slots=True, eq=False)
class Estimate:
    """A recovered window, and how far to trust it."""

    signal: NDArray[np.float64]
    """N samples of unit norm; all zeros only if no bit was received."""
    coefficients: NDArray[np.float64]
    """The same signal in the decoder's basis; in the identity basis, the very same array."""
    support: NDArray[np.int64]
    """Ascending indices of the coefficients that stand out from the noise."""
    flip_rate: float
    """The estimated fraction of flipped bits, from 0 to 0.5."""
    sparsity: int
    """The effective K: the size of the support."""
    predicted_error: float
    """The expected distance from the true unit-norm signal, from 0 to sqrt(2)."""
    status: str
    """`ok`, `partial` (bits were missing), `no_signal` or `lost` (no bits at all)."""
    bits_received: int
    method: str


class Decoder:
    """Recovers x from y = sign(A x), with some signs flipped. Threads may share one.

    Args:
        matrix: A, M x N, with independent Gaussian-like entries of any common scale.
        method: `history`, `bayes`, `biht-l2`, `biht-aop`, `convex` or `passive`.
        sparsity: K. `history` also takes `"auto"`; `bayes` and `passive` need none.
        basis: where x is sparse: `identity`, `dct`, `fourier`, or an orthogonal wavelet (`sym4`).
        alpha: HISTORY solves on alpha K columns. By default, 1 + alpha0 exp(-tau M / N).

    Raises:
        ValueError: naming the argument that cannot be used.
    """

    def __init__(
        self,
        matrix: ArrayLike | Sensing,
        method: str = "history",
        sparsity: int | str | None = None,
        basis: str = "identity",
        *,
        alpha: float | None = None,
        alpha0: float = 4.0,
        tau: float = 1.0,
    ) -> None:
        checked = as_sensing(matrix)
        settings = Method(method, sparsity, alpha, alpha0, tau)
        settings.check(checked.measurements, checked.signal_length)
        self._prepare(Codebook(checked, make_basis(basis, checked.signal_length)), settings)

    def _prepare(self, codebook: Codebook, settings: Method) -> None:
        self._engine, self._method = Engine(codebook, settings), settings.name
        self._measurements, self._length = codebook.measurements, codebook.length
        self._most_support = settings.given_sparsity or self._length
        self._synthesise, self._shortcut = codebook.basis.synthesise, None
        if settings.name == "history":
            from receiver.recovery.shortcut import bind_shortcut

            self._shortcut = bind_shortcut(self._engine)

    def __getstate__(self) -> tuple[Codebook, Method]:
        """The shortcut holds addresses, so a copy or a pickle has to bind its own."""
        return self._engine.codebook, self._engine.method

    def __setstate__(self, state: tuple[Codebook, Method]) -> None:
        self._prepare(*state)

    def decode(self, signs: ArrayLike, received: ArrayLike | None = None) -> Estimate:
        """Recover one window.

        Args:
            signs: M values: +1 and -1, or 1 and 0, or booleans.
            received: M booleans, False where a bit never came; the sign there is ignored.
        """
        if received is None and self._shortcut is not None:
            # At some 25 us a window, each further NumPy call here would show.
            coefficients, support = np.empty(self._length), np.empty(self._most_support, np.int64)
            plain = type(signs) is np.ndarray and signs.dtype is _FLOAT64 and signs.strides == (8,)
            values = signs if plain else self._vector("signs", signs)
            sparsity, flip_rate, error, has_signal = self._shortcut(values, coefficients, support)
            if sparsity:
                return Estimate(
                    self._synthesise(coefficients), coefficients,
                    support if sparsity == self._most_support else support[:sparsity],
                    flip_rate, sparsity, error, OK if has_signal else NO_SIGNAL,
                    self._measurements, self._method,
                )  # fmt: skip
        return self._decode_in_steps(*self._pack(self._vector("signs", signs), received))

    def _decode_in_steps(self, bits: Words, received: Words) -> Estimate:
        book = self._engine.codebook
        if not received.any():
            nothing, support = np.zeros(book.length), np.empty(0, np.int64)
            return Estimate(nothing, nothing.copy(), support, 0.5, 0, 2**0.5, LOST, 0, self._method)
        out = self._engine.recover(self._engine.observe(bits[None], received[None]))
        flip_rate, sparsity, predicted_error, has_signal, bit_count = out.evidence[0].tolist()
        return Estimate(
            book.basis.synthesise(out.coefficients[0]),
            out.coefficients[0],
            out.support[0, : int(sparsity)].astype(np.int64),
            flip_rate,
            int(sparsity),
            predicted_error,
            decoded_status(has_signal, bit_count, book.measurements),
            int(bit_count),
            self._method,
        )

    def _pack(self, values: NDArray[np.float64], received: ArrayLike | None) -> tuple[Words, Words]:
        present = self._engine.codebook.signs.all_rows
        if received is not None:
            mask, present = self._vector("received", received), np.zeros_like(present)
            if not pack_signs(mask, present) or mask.min() < 0:
                raise InputError("received must hold booleans, or 1 and 0")
            values = np.where(mask, values, 1.0)
        bits = np.zeros_like(present)
        if not pack_signs(values, bits):
            raise InputError(_explain_bad_signs(values))
        return bits & present, present

    def _vector(self, what: str, values: ArrayLike) -> NDArray[Any]:
        vector, measurements = real_array(what, values), self._engine.codebook.measurements
        if vector.shape != (measurements,):
            raise InputError(
                f"{what} must hold M = {measurements} values, one for each row of the matrix, "
                f"but has shape {vector.shape}"
            )
        return np.ascontiguousarray(vector, np.float64)


def _explain_bad_signs(values: NDArray[np.float64]) -> str:
    rule = "signs must be +1 and -1, or 1 and 0, or booleans"
    strange = np.flatnonzero(~np.isin(values, (-1, 0, 1)))
    if strange.size:
        return f"{rule}, but signs[{strange[0]}] is {values[strange[0]]}"
    return f"{rule}, but both -1 and 0 occur; sign(0) is +1, and `received` marks missing bits"
