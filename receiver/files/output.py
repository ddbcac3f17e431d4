"""Output files that appear whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from receiver.errors import InputError


@contextlib.contextmanager
def replacing(path: Path, *inputs: Path | None) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds. An input is never written over."""
    if path.exists():
        if not path.is_file():
            raise InputError(f"{path} is not a regular file; name a file to write")
        if any(each and each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is also an input; write to another file")
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        scratch.touch()  # Fail now, not after the work.
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
