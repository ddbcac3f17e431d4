"""The library's way in: a matrix and a window's bits to a signal."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import real_array
from receiver.errors import InputError
from receiver.recovery.codebook import Codebook
from receiver.recovery.engine import Engine
from receiver.recovery.given_signs import packed_window, row_values
from receiver.recovery.methods import Method
from receiver.recovery.tables import check_tables
from receiver.sensing.bases import make_basis
from receiver.sensing.diagnosis import MatrixWarning, matrix_warning
from receiver.sensing.interface import Sensing
from receiver.sensing.matrix import as_sensing
from receiver.statuses import LOST, NO_SIGNAL, OK, decoded_status

if TYPE_CHECKING:
    from receiver.recovery.shortcut import Shortcut

_FLOAT64 = np.dtype(np.float64)


@dataclass(slots=True, eq=False)
class Estimate:
    """A recovered window, and how far to trust it. One is returned whatever its status."""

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
    rungs_used: int = 1
    """How many rungs could be read, the signs included. Under `rungs_sent`, bits are wasted."""
    bits_faded: int = 0
    """How many of the received bits lay in runs of noise, which `bayes` leaves out."""
    rungs_sent: int = 1
    """1 + the folds. Under "auto", those of this window's ladder, where `bayes` could read it."""


class Decoder:
    """Recovers x from y = sign(A x), with some signs flipped. Threads may share one.

    Args:
        matrix: A, M x N, with independent Gaussian-like entries of any scale, as an array, a SciPy
            sparse array or a `LinearOperator`; or a `Hadamard`, whose folds only `bayes` reads.
            All entries of a sparse array or an operator are stored.
        method: `history`, `bayes`, `biht-l2`, `biht-aop`, `convex` or `passive`.
        sparsity: K. Without it, `history` finds K; `bayes` and `passive` need none.
        basis: where x is sparse: `identity`, `dct`, `fourier`, or an orthogonal wavelet (`sym4`);
            or an orthonormal N x N matrix Psi of your own, with x = Psi c.
        alpha: HISTORY solves on alpha K columns. By default, 1 + alpha0 exp(-tau M / N).

    Raises:
        ValueError: naming the argument that cannot be used.

    Warns:
        UserWarning: if the matrix is so unlike a Gaussian one that estimates cannot be trusted.
    """

    def __init__(
        self,
        matrix: ArrayLike | Sensing,
        method: str = "history",
        sparsity: int | str | None = None,
        basis: str | ArrayLike = "identity",
        *,
        alpha: float | None = None,
        alpha0: float = 4.0,
        tau: float = 1.0,
    ) -> None:
        sensing = as_sensing(matrix)
        settings = Method(method, sparsity, alpha, alpha0, tau).with_default_sparsity()
        settings.check(sensing.measurements, sensing.signal_length)
        check_tables(sensing, settings)
        has_tables = settings.needs_tables(sensing.has_fast_transform)
        own_basis = make_basis(basis, sensing.signal_length)
        if warning := matrix_warning(sensing, own_basis):
            warnings.warn(warning, MatrixWarning, stacklevel=2)
        self._prepare(Codebook(sensing, own_basis, has_tables), settings)

    def _prepare(self, codebook: Codebook, settings: Method) -> None:
        self._codebook = codebook
        self._engine = Engine(codebook, settings)
        self._method = settings.name
        self._most_support = settings.given_sparsity or codebook.length
        self._shortcut = None
        if settings.name == "history" and not codebook.has_folds:
            from receiver.recovery.shortcut import bind_shortcut  # Only then is it compiled.

            self._shortcut = bind_shortcut(self._engine)

    def __getstate__(self) -> tuple[Codebook, Method]:
        """The shortcut is machine code, so a copy or a pickle has to make its own."""
        return self._codebook, self._engine.method

    def __setstate__(self, state: tuple[Codebook, Method]) -> None:
        self._prepare(*state)

    def decode(self, signs: ArrayLike, received: ArrayLike | None = None) -> Any:
        """Recover one window, and return its `Estimate`; or a batch, and return a list of them.

        Args:
            signs: M values: +1 and -1, or 1 and 0, or booleans. A batch is W x M.
            received: M booleans, False where a bit never came; the sign there is ignored. For a
                batch, W x M, or M that hold for every window.
        """
        if received is None and self._shortcut is not None:
            estimate = self._decode_by_shortcut(self._shortcut, signs)
            if estimate is not None:
                return estimate
        windows = real_array("signs", signs)
        if windows.ndim == 2 and windows.shape[1] == self._codebook.measurements:
            return self._decode_batch(windows, received)
        return self._decode_in_steps(windows, received)

    def _decode_batch(self, windows: NDArray[Any], received: ArrayLike | None) -> list[Estimate]:
        masks: Any = [None] * len(windows)
        if received is not None:
            masks = real_array("received", received)
            if masks.shape not in (windows.shape, windows.shape[1:]):
                raise InputError(f"received has shape {masks.shape}, but signs has {windows.shape}")
            masks = np.broadcast_to(masks, windows.shape)
        estimates = []
        for index, (signs, mask) in enumerate(zip(windows, masks, strict=True)):
            try:
                estimates.append(self.decode(signs, mask))
            except InputError as error:
                raise InputError(f"window {index}: {error}") from None
        return estimates

    def _decode_by_shortcut(self, shortcut: "Shortcut", signs: ArrayLike) -> Estimate | None:
        """At some 25 us a window, each further NumPy call here would show."""
        book = self._codebook
        if not (type(signs) is np.ndarray and signs.dtype is _FLOAT64 and signs.strides == (8,)):
            signs = real_array("signs", signs)
            if signs.ndim != 1:
                return None
            signs = row_values("signs", signs, book.measurements)
        coefficients = np.empty(book.length)
        support = np.empty(self._most_support, np.int64)
        sparsity, flip_rate, predicted_error, has_signal = shortcut(signs, coefficients, support)
        if not sparsity:
            return None
        if sparsity < self._most_support:
            support = support[:sparsity]
        signal = book.basis.synthesise(coefficients)
        status = OK if has_signal else NO_SIGNAL
        return Estimate(
            signal, coefficients, support, flip_rate, sparsity, predicted_error, status,
            book.measurements, self._method,
        )  # fmt: skip

    def _decode_in_steps(self, signs: ArrayLike, received: ArrayLike | None) -> Estimate:
        book = self._codebook
        bits, present = packed_window(signs, received, book.measurements, book.signs.all_rows)
        if received is not None and not present.any():
            return self._lost()
        out = self._engine.recover(self._engine.observe(bits[None], present[None]))
        (found,) = out.plain_evidence()
        return Estimate(
            signal=book.basis.synthesise(out.coefficients[0]),
            coefficients=out.coefficients[0],
            support=out.support[0, : found.sparsity].astype(np.int64),
            flip_rate=found.flip_rate,
            sparsity=found.sparsity,
            predicted_error=found.predicted_error,
            status=decoded_status(found.has_signal, found.bit_count, book.measurements),
            bits_received=found.bit_count,
            method=self._method,
            rungs_used=1 + found.folds_read,
            bits_faded=found.faded_bits,
            rungs_sent=1 + found.folds_sent,
        )

    def _lost(self) -> Estimate:
        return Estimate(
            signal=np.zeros(self._codebook.length),
            coefficients=np.zeros(self._codebook.length),
            support=np.empty(0, np.int64),
            flip_rate=0.5,
            sparsity=0,
            predicted_error=2**0.5,
            status=LOST,
            bits_received=0,
            method=self._method,
            rungs_used=0,
            rungs_sent=1 + self._codebook.fixed_folds,
        )
