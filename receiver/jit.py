"""How every Numba kernel is compiled: at import, for fixed types, cached where that works."""

import logging
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError
from numba.extending import intrinsic as numba_intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Reordered sums let reductions vectorise. NaN and infinity keep their meaning, so guards work.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


def kernel(*signatures: str) -> Callable[[Function], Function]:
    """Compile an entry point now, for these signatures only. It runs without the GIL."""

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:  # The fuzzer needs to see Python bytecode.
            return function
        # Numba names cache files by this, and would otherwise miss an edit to a callee in
        # another file, or serve unchecked code to a run that asked for bounds checks.
        function.__qualname__ += f"_{_cache_tag(function.__module__):08x}"
        try:
            dispatcher = _compile_cached(function, signatures)
        except (RuntimeError, OSError):  # No writable cache folder, or a full disk.
            dispatcher = numba.njit(list(signatures), nogil=True, **_OPTIONS)(function)
        dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return decorate


def helper(function: Function) -> Function:
    """Mark a function that only kernels call; it is compiled and cached as part of them."""
    wrapperless = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # Faster to compile.
    return cast(Function, numba.njit(**wrapperless, **_OPTIONS)(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, for operations that have to be written as LLVM IR."""
    return cast(Callable[..., Any], numba_intrinsic(prefer_literal=True)(definition))


def _compile_cached(function: Callable[..., Any], signatures: tuple[str, ...]) -> Any:
    dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    for signature in signatures:
        try:
            dispatcher.compile(signature)
        except NumbaError:
            raise
        except Exception as error:  # Unpickling a damaged file can raise nearly anything.
            log.warning("discarding the damaged Numba cache of %s: %r", function.__name__, error)
            dispatcher.recompile()
            dispatcher.compile(signature)
    return dispatcher


@cache
def _cache_tag(module: str) -> int:
    """A checksum of `module`, of all that it imports from this package, and of the check mode."""
    path = Path(__file__).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = re.findall(rb"^from (receiver\.[\w.]+) import", source, re.MULTILINE)
    tags = [_cache_tag(name.decode()) for name in imported]
    return zlib.crc32(source + repr((tags, numba.config.BOUNDSCHECK)).encode())
