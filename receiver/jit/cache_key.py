"""A checksum of all that a module's kernels can depend on.

Numba's own cache key covers only the file that defines a kernel, so it would miss an edit to a
callee or a constant in another file, and would serve unchecked code to a run with bounds checks.
"""

import ast
import zlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import numba
from numba.core.registry import cpu_target

_PACKAGES = Path(__file__).parents[2]
_IMPORT = ast.Import | ast.ImportFrom


@cache
def cache_key(module: str, packages: Path = _PACKAGES) -> str:
    """Covers `module` and all that it imports from the folder `packages`, however indirectly."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    checksum = zlib.crc32(repr((numba.__version__, numba.config.BOUNDSCHECK, processor)).encode())
    top_level = module.partition(".")[0]
    found = {module}
    unread = [module]
    while unread:
        source_checksum, imported = _read(unread.pop(), packages)
        checksum = zlib.crc32(source_checksum.to_bytes(4), checksum)
        new = [name for name in imported if name.partition(".")[0] == top_level]
        unread += [name for name in new if name not in found]
        found.update(new)
    return f"{checksum:08x}"


@cache
def _read(module: str, packages: Path) -> tuple[int, list[str]]:
    """The checksum of a module's source, and the names of whatever it imports."""
    stem = packages.joinpath(*module.split("."))
    if stem.is_dir():
        path = stem / "__init__.py"
        package = module
    else:
        path = stem.with_suffix(".py")
        package = module.rpartition(".")[0]
    if not path.is_file():
        return 0, []
    source = path.read_bytes()
    return zlib.crc32(source), sorted(set(_imports(ast.parse(source).body, package)))


def _imports(statements: list[ast.stmt], package: str) -> Iterator[str]:
    """A kernel sees only its module's globals, so imports inside functions do not count."""
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in statement.names)  # Maybe modules
        elif isinstance(statement, ast.If | ast.Try | ast.With):
            inner = [node for node in ast.walk(statement) if isinstance(node, _IMPORT)]
            yield from _imports(list(inner), package)
