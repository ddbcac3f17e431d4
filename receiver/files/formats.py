"""The table of file formats, by which every recording, matrix and file of bits finds its reader.

To add a format, write a module with one function, as `Holds` describes, and give it a row in
`FORMATS`. A reader is imported only when a file needs it, so this module is light enough for help.
"""

from collections.abc import Callable
from enum import Enum, auto
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from receiver.errors import InputError

WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")

_HEAD_BYTES = 16  # No mark may be longer.


class Holds(Enum):
    COLUMNS = auto()  # `reader(path, ReadOptions) -> Contents`: a recording
    ARRAYS = auto()  # `reader(path) -> {name: array}`: a recording, a matrix or bits


class Format(NamedTuple):
    name: str  # As help and messages list it
    holds: Holds
    marks: tuple[bytes, ...] = ()  # How such a file may begin
    suffixes: tuple[str, ...] = ()  # In lower case
    reader: str = ""  # As `module:function`, within this package
    refusal: str = ""  # In place of a reader: what to tell the user

    def matches(self, head: bytes, suffix: str) -> bool:
        if not self.marks and not self.suffixes:
            return True
        return head.startswith(self.marks) or suffix in self.suffixes

    def load_reader(self) -> Callable[..., Any]:
        module, _, function = self.reader.partition(":")
        reader: Callable[..., Any] = getattr(import_module(f"{__package__}.{module}"), function)
        return reader


# The first row that matches a file wins.
FORMATS = (
    Format(
        "spreadsheet",  # Above NPZ, since both are ZIP files
        Holds.COLUMNS,
        suffixes=(".xlsx", ".xls", ".ods"),
        refusal="spreadsheets are not read; save the sheet as CSV",
    ),
    Format(
        "WAV, FLAC, OGG",
        Holds.COLUMNS,
        marks=(*WAV_MARKS, b"fLaC", b"OggS"),
        suffixes=(".wav", ".flac", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".mp3"),
        reader="audio:read_audio",
    ),
    Format("NPY", Holds.ARRAYS, marks=(b"\x93NUMPY",), reader="npy:read_npy"),
    Format("NPZ", Holds.ARRAYS, marks=(b"PK\x03\x04",), reader="npy:read_npz"),
    Format(
        "MAT 7.3",
        Holds.ARRAYS,
        marks=(b"MATLAB 7.3", b"\x89HDF"),
        refusal="MAT 7.3 (HDF5) is not read; in MATLAB, save it with -v7",
    ),
    Format(
        "MAT",
        Holds.ARRAYS,
        marks=(b"MATLAB",),
        suffixes=(".mat",),  # Version 4 has no mark.
        reader="matlab:read_mat",
    ),
    Format(
        "NumPy in name only",
        Holds.ARRAYS,
        suffixes=(".npy", ".npz"),
        refusal="not an NPY, NPZ or MAT file",
    ),
    # Last, since with neither marks nor suffixes it matches any file.
    Format("delimited text", Holds.COLUMNS, reader="delimited.table:read_delimited"),
)


def format_of(path: Path, holding: Holds | None = None) -> Format:
    """The file's format, among those `holding` what is wanted. A refused one is an error."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for candidate in _formats(holding):
        if candidate.matches(head, path.suffix.lower()):
            if candidate.refusal:
                raise InputError(f"{path}: {candidate.refusal}")
            return candidate
    raise InputError(f"{path}: not an {readable_formats(holding)} file")


def readable_formats(holding: Holds | None = None) -> str:
    """Their names, as in `NPY, NPZ or MAT`."""
    *others, last = [each.name for each in _formats(holding) if each.reader]
    return f"{', '.join(others)} or {last}"


def _formats(holding: Holds | None) -> list[Format]:
    return [each for each in FORMATS if holding in (None, each.holds)]
