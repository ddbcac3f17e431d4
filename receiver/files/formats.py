"""The table of formats that hold arrays, by which a matrix or a file of bits finds its reader.

To add one, write a function `reader(path) -> {name: array}`, and give it a row in `ARRAY_FORMATS`.
A `StoredArray` may stand for an array, and an exception for one that cannot be read.
A reader is imported only when a file needs it, so this module is light enough for help.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from receiver.errors import InputError, require_extra

HEAD_BYTES = 32  # No mark may be longer.
MAX_TEXT_BYTES = 512 << 20
MAX_VALUE_BYTES = 1 << 31


class Format(NamedTuple):
    """A row of a table of file formats: how to know such a file, and what reads it."""

    name: str  # As help and messages list it
    marks: tuple[bytes, ...] = ()  # How such a file may begin
    suffixes: tuple[str, ...] = ()  # In lower case
    reader: str = ""  # As `module:function`
    refusal: str = ""  # In place of a reader: what to tell the user
    library: str = ""  # The module that the reader needs, from the `formats` extra
    most_bytes: int = MAX_VALUE_BYTES
    sizer: str = ""  # As `module:function`: what finds the values' size in a file's first bytes

    def matches(self, head: bytes, suffix: str) -> bool:
        if not self.marks and not self.suffixes:
            return True
        return head.startswith(self.marks) or suffix.lower() in self.suffixes

    def load_reader(self) -> Callable[..., Any]:
        reader: Callable[..., Any] = resolve_name(self.reader)
        return reader

    def announced_bytes(self, head: bytes) -> int:
        return int(resolve_name(self.sizer)(head)) if self.sizer else 0


# The first row that matches a file wins.
ARRAY_FORMATS = (
    Format(
        "NPY",
        marks=(b"\x93NUMPY",),
        reader="receiver.files.array_readers:read_npy",
        sizer="receiver.files.array_readers:npy_bytes",
    ),
    Format("NPZ", marks=(b"PK\x03\x04",), reader="receiver.files.array_readers:read_npz"),
    Format("MAT 7.3", (b"MATLAB 7.3",), reader="receiver.files.hdf5:read_mat", library="h5py"),
    Format(
        "HDF5",
        marks=(b"\x89HDF",),
        suffixes=(".h5", ".hdf5", ".hdf"),
        reader="receiver.files.hdf5:read_hdf5",
        library="h5py",
    ),
    Format("netCDF", (b"CDF\x01", b"CDF\x02"), reader="receiver.files.array_readers:read_netcdf"),
    # Version 4 has no mark.
    Format("MAT", (b"MATLAB",), suffixes=(".mat",), reader="receiver.files.array_readers:read_mat"),
    Format("NumPy in name only", suffixes=(".npy", ".npz"), refusal="not an NPY, NPZ or MAT file"),
)
MATRIX_FORMATS = (
    *ARRAY_FORMATS,
    # Last, since with neither marks nor suffixes it matches any file.
    Format("CSV", reader="receiver.files.delimited.grid:read_grid", most_bytes=MAX_TEXT_BYTES),
)


def format_of(path: Path, formats: Sequence[Format]) -> Format:
    """The first that matches the file's head or suffix. One that cannot be read is an error."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return usable(path, format_by_head(head, path.suffix, formats))


def usable(path: Path, found: Format) -> Format:
    """`found`, unless it is refused or its library is missing."""
    if found.refusal:
        raise InputError(f"{path}: {found.refusal}")
    if found.library:
        try:
            require_extra(found.library, "formats")
        except InputError as error:
            raise InputError(f"{path}: it is in the {found.name} format, and {error}") from None
    return found


def format_by_head(head: bytes, suffix: str, formats: Sequence[Format]) -> Format:
    return next(each for each in formats if each.matches(head, suffix))


@contextlib.contextmanager
def reading(path: Path, file_format: Format) -> Iterator[None]:
    """Each format's library fails in ways of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as {file_format.name}: {error}") from None


def check_value_bytes(path: Path, size_bytes: int) -> None:
    """A reader calls it with the size that a header claims, before it loads that much."""
    if size_bytes > MAX_VALUE_BYTES:
        raise InputError(f"{path}: its values are over the limit of {MAX_VALUE_BYTES >> 30} GiB")
