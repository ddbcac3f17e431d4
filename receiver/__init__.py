"""Recover signals from 1-bit compressed-sensing measurements.

This package holds the library, the daemon and the other `onebit-rx` commands. The public API is the
names in `__all__`. Every submodule is internal; docs/architecture.md is the map of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from receiver.protocol.encoder import Encoder
    from receiver.recovery.decoder import Decoder, Estimate
    from receiver.seams import join
    from receiver.sensing.hadamard import Hadamard
    from receiver.sensing.matrix import generate_matrix

__version__ = "0.3.0"
__all__ = ["Decoder", "Encoder", "Estimate", "Hadamard", "generate_matrix", "join"]

_HOMES = {
    "Decoder": "receiver.recovery.decoder",
    "Encoder": "receiver.protocol.encoder",
    "Estimate": "receiver.recovery.decoder",
    "Hadamard": "receiver.sensing.hadamard",
    "generate_matrix": "receiver.sensing.matrix",
    "join": "receiver.seams",
}


def __getattr__(name: str) -> Any:
    # On demand, so that a sensor or `--help` never pays for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'receiver' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
