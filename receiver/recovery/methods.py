"""The table of decoding methods, and one method's settings. It loads neither NumPy nor Numba."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple, Self

from receiver.errors import InputError, suggestion
from receiver.ranges import ALPHA, ALPHA_TERM, AUTO, Range

MAX_STORED_GRAM = 2048  # Past this N, HISTORY's whole Gram matrix is not worth its memory.


class NeedsSparsity(Enum):
    """Whether a decoding method must be told K, the number of coefficients to find."""

    NO = "none"
    NUMBER_OR_AUTO = "number or auto"
    NUMBER = "number"


class MethodKind(NamedTuple):
    """A row of the table of decoding methods."""

    solver: str  # Where its `Solver` is, as `module:class`; imported only if the method is used
    needs_sparsity: NeedsSparsity
    entry_bytes: int  # For each entry of the matrix, in the solver's own copy of it
    # Serves a sensing with a fast transform in its place, with no tables, and reads folded rows
    fast_solver: str | None = None


METHODS = {
    "history": MethodKind("receiver.recovery.history:History", NeedsSparsity.NUMBER_OR_AUTO, 0),
    "bayes": MethodKind(
        "receiver.recovery.bayes.solver:Bayes",
        NeedsSparsity.NO,
        2,
        fast_solver="receiver.recovery.bayes.hadamard_solver:HadamardBayes",
    ),
    "biht-l2": MethodKind("receiver.recovery.rivals:BihtL2", NeedsSparsity.NUMBER, 4),
    "biht-aop": MethodKind("receiver.recovery.rivals:BihtAop", NeedsSparsity.NUMBER, 4),
    "convex": MethodKind("receiver.recovery.rivals:Convex", NeedsSparsity.NUMBER, 4),
    "passive": MethodKind("receiver.recovery.rivals:Passive", NeedsSparsity.NO, 4),
}
SOLVERS = [each for kind in METHODS.values() for each in (kind.solver, kind.fast_solver) if each]
FALLBACK = "history"  # Stands in for any other method that cannot keep up.


class SettingError(InputError):
    """A method's setting is unusable. It says which, so that a config error can name the line."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting


def adaptive_alpha(alpha0: float, tau: float, measurements: int, length: int) -> float:
    """The paper's rule: with fewer bits, HISTORY solves on more candidates for each of the K."""
    return 1 + alpha0 * math.exp(-tau * measurements / length)


@dataclass(frozen=True)
class Method:
    """A decoding method's name, with the user's settings for it."""

    name: str = "history"
    sparsity: int | str | None = None  # K, or AUTO
    alpha: float | None = None  # HISTORY's fixed alpha, or None for the adaptive one
    alpha0: float = 4.0
    tau: float = 1.0

    @property
    def kind(self) -> MethodKind:
        return METHODS[self.name]

    @property
    def given_sparsity(self) -> int:
        """K, or 0 where the method is to find it."""
        return 0 if self.sparsity is None or isinstance(self.sparsity, str) else int(self.sparsity)

    def with_default_sparsity(self) -> Self:
        """If the method can find K, none means auto."""
        if self.sparsity is None and self.kind.needs_sparsity is NeedsSparsity.NUMBER_OR_AUTO:
            return replace(self, sparsity=AUTO)
        return self

    def solver(self, has_fast_transform: bool) -> str:
        return (has_fast_transform and self.kind.fast_solver) or self.kind.solver

    def needs_tables(self, has_fast_transform: bool) -> bool:
        return self.solver(has_fast_transform) == self.kind.solver

    def fallback(self) -> "Method | None":
        if self.name == FALLBACK:
            return None
        return Method(FALLBACK, self.sparsity).with_default_sparsity()

    def check(self, measurements: int, length: int) -> None:
        if not isinstance(self.name, str) or self.name not in METHODS:
            fix = suggestion(str(self.name), METHODS)
            raise SettingError("method", f"unknown method {self.name!r}; {fix}")
        self._check_sparsity(Range(1, min(measurements, length)))
        if self.alpha is not None:
            _check_setting("alpha", self.alpha, ALPHA)
        _check_setting("alpha0", self.alpha0, ALPHA_TERM)
        _check_setting("tau", self.tau, ALPHA_TERM)

    def _check_sparsity(self, numbers: Range[int]) -> None:
        needs = self.kind.needs_sparsity
        allowed = f"{numbers} (the smaller of N and M)"
        if needs is not NeedsSparsity.NUMBER:
            allowed += f", or '{AUTO}'"
            if isinstance(self.sparsity, str) and self.sparsity == AUTO:
                return
        if self.sparsity is None:
            if needs is not NeedsSparsity.NO:
                raise SettingError("sparsity", f"method {self.name} needs a sparsity K: {allowed}")
        elif self.sparsity not in numbers:
            raise SettingError("sparsity", f"sparsity K must be {allowed}, not {self.sparsity!r}")


def _check_setting(setting: str, value: object, allowed: Range[float]) -> None:
    try:
        allowed.check(setting, value)
    except InputError as error:
        raise SettingError(setting, str(error)) from None
