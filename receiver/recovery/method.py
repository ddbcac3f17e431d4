"""The choice of a decoding method and its settings. Checking one does not load Numba."""

from dataclasses import dataclass
from numbers import Integral, Real

from receiver.errors import InputError, suggestion

AUTO = "auto"
METHODS = ("history", "bayes", "biht-l2", "biht-aop", "convex", "passive")
NEED_SPARSITY = ("biht-l2", "biht-aop", "convex")
MAX_STORED_GRAM = 2048  # Past this N, HISTORY's whole Gram matrix is not worth its memory.


class SettingError(InputError):
    """Says which setting is at fault, so that a config error can point at its line."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting


@dataclass(frozen=True)
class Method:
    name: str = "history"
    sparsity: int | str | None = None  # K; `bayes` and `passive` ignore it
    alpha: float | None = None  # HISTORY's fixed alpha, or None for 1 + alpha0 exp(-tau M / N)
    alpha0: float = 4.0
    tau: float = 1.0

    def check(self, measurements: int, length: int) -> None:
        if self.name not in METHODS:
            fix = suggestion(str(self.name), METHODS)
            raise SettingError("method", f"unknown method {self.name!r}; {fix}")
        self._check_sparsity(min(measurements, length))
        for setting, least in (("alpha", 1), ("alpha0", 0), ("tau", 0)):
            value = getattr(self, setting)
            if setting == "alpha" and value is None:
                continue
            if not isinstance(value, Real) or not least <= float(value) <= 1e6:
                message = f"{setting} must be a number from {least} to 1e6, not {value!r}"
                raise SettingError(setting, message)

    def _check_sparsity(self, most: int) -> None:
        value: object = self.sparsity
        allowed = f"a whole number from 1 to {most} (the smaller of N and M)"
        if self.name not in NEED_SPARSITY:
            allowed += f", or '{AUTO}'"
            if (isinstance(value, str) and value == AUTO) or (
                value is None and self.name != "history"
            ):
                return
        if value is None:
            raise SettingError("sparsity", f"method {self.name} needs a sparsity K: {allowed}")
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not 1 <= int(value) <= most
        ):
            raise SettingError("sparsity", f"sparsity K must be {allowed}, not {value!r}")

    @property
    def given_sparsity(self) -> int:
        """K, or 0 where the method is to find it."""
        return 0 if self.sparsity is None or isinstance(self.sparsity, str) else int(self.sparsity)
