"""Checksums for Numba's cache files, which hold machine code that Numba runs unchecked."""

import contextlib
import sys
import zlib
from pathlib import Path


class CacheFiles:
    """One kernel's index and code, and a file with their checksum."""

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
