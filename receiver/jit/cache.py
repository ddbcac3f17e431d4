"""Whether a kernel's cached code can be trusted: it must be current, and it must be intact.

Numba's own cache key covers only the file that defines a kernel. It would miss an edit to a callee,
a constant or a record in another file, or a new version of a library whose code is linked in, and
it would serve unchecked code to a run with bounds checks. So a kernel's files are named after a
checksum of all that is compiled into it, and of nothing else.
"""

import contextlib
import inspect
import sys
import zlib
from collections.abc import Callable, Iterator
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

# These decide how any function is compiled, though no kernel need name them.
_COMPILER_FILES = ("kernels.py", "signatures.py", "simd.py")


def cache_key(function: Callable[..., Any]) -> str:
    """Follows the names that `function` uses, however indirectly."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = (numba.__version__, llvmlite.__version__, np.__version__)
    checksum = zlib.crc32(repr((versions, numba.config.BOUNDSCHECK, processor)).encode())
    # Numba compiles again after any edit to the kernel's own file, so the key must say so too.
    for path in (Path(inspect.getfile(function)), *map(Path(__file__).with_name, _COMPILER_FILES)):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    seen: dict[int, object] = {}  # It keeps each object alive, so that no id is used twice.
    owner = function.__globals__.get(function.__qualname__.rpartition(".")[0])
    unread: list[object] = [function, owner]
    while unread:
        item = unread.pop()
        if isinstance(item, bytes):
            checksum = zlib.crc32(item, checksum)
        elif isinstance(item, str | int | float) or id(item) not in seen:
            seen[id(item)] = item
            unread += _parts(item)
    return f"{checksum:08x}"


def _parts(item: Any) -> Iterator[object]:
    """Bytes that describe it, and the objects that it refers to."""
    if isinstance(item, ModuleType):
        yield f"{item.__name__} {getattr(item, '__version__', '')}".encode()
    elif isinstance(item, np.ndarray):
        yield repr((item.dtype, item.shape)).encode() + item.tobytes()
    elif isinstance(item, EnumType):
        yield repr(list(item.__members__.items())).encode()
    elif isinstance(item, type):  # A NamedTuple or a Record is its fields and compiled methods.
        fields = inspect.get_annotations(item)
        yield repr((item.__module__, item.__name__, *fields)).encode()
        yield from fields.values()
        members = vars(item).values()
        yield from (each for each in members if type(each).__module__ == f"{__package__}.kernels")
    elif isinstance(item, numba.types.ExternalFunction):
        yield repr((item.symbol, item.sig)).encode()
    elif hasattr(item, "__wrapped__"):  # A kernel, a helper, a template or an intrinsic
        yield item.__wrapped__
    elif isinstance(item, FunctionType):
        yield from item.__annotations__.values()
        yield from item.__defaults__ or ()
        yield from _code_parts(item.__code__, item.__globals__)
    else:
        yield repr(item).encode()


def _code_parts(code: CodeType, names: dict[str, Any]) -> Iterator[object]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        yield from _code_parts(constant, names) if isinstance(constant, CodeType) else [constant]
    own_package = names["__name__"].partition(".")[0]
    for value in [names[name] for name in code.co_names if name in names]:
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith(f"{own_package}."):
            yield from (vars(value)[name] for name in code.co_names if name in vars(value))


class CacheFiles:
    """One kernel's index and code, which Numba would run unchecked, with their checksums."""

    def __init__(self, folder: Path, name: str) -> None:
        python = f"py{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"
        self._folder = folder
        self._pattern = f"*.{name}-*.{python}.*nb[ic]"
        self._seal = folder / f"{name}.{python}.crc"

    @property
    def look_complete(self) -> bool:
        return self._seal.exists() and any(self._folder.glob(self._pattern))

    @property
    def is_intact(self) -> bool:
        try:
            return self._seal.read_bytes() == self._checksums()
        except OSError:
            return False

    def seal(self) -> None:
        self._seal.write_bytes(self._checksums())

    def discard(self) -> None:
        for path in (self._seal, *self._folder.glob(self._pattern)):
            with contextlib.suppress(FileNotFoundError):
                path.unlink()

    def _checksums(self) -> bytes:
        paths = sorted(self._folder.glob(self._pattern))
        lines = [f"{zlib.crc32(path.read_bytes()):08x} {path.name}\n" for path in paths]
        return "".join(lines).encode()
