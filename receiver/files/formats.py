"""The table of file formats, by which every recording, matrix and file of bits finds its reader.

To add a format, write a module with one function, as `Holds` describes, and give it a row in
`FORMATS`. A reader is imported only when a file needs it, so this module is light enough for help.
"""

import contextlib
from collections.abc import Callable, Iterator
from enum import Enum, auto
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from receiver.errors import InputError, require_extra

WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")
HEAD_BYTES = 32  # No mark may be longer.
MAX_TEXT_BYTES = 512 << 20
MAX_VALUE_BYTES = 1 << 31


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
    library: str = ""  # The module that the reader needs, from the `formats` extra
    most_bytes: int = MAX_VALUE_BYTES

    def matches(self, head: bytes, suffix: str) -> bool:
        if not self.marks and not self.suffixes:
            return True
        return head.startswith(self.marks) or suffix.lower() in self.suffixes

    def load_reader(self) -> Callable[..., Any]:
        module, _, function = self.reader.partition(":")
        reader: Callable[..., Any] = getattr(import_module(f"{__package__}.{module}"), function)
        return reader


def _instrument(name: str, library: str, **signs: Any) -> Format:
    reader = f"instruments.{library}_adapter:read"
    return Format(name, Holds.COLUMNS, reader=reader, library=library, **signs)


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
        marks=(b"MATLAB 7.3",),
        reader="instruments.h5py_adapter:read_mat",
        library="h5py",
    ),
    Format(
        "HDF5",
        Holds.ARRAYS,
        marks=(b"\x89HDF",),
        suffixes=(".h5", ".hdf5", ".hdf"),
        reader="instruments.h5py_adapter:read_hdf5",
        library="h5py",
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
    _instrument("EDF", "edfio", marks=(b"\xffBIOSEMI",), suffixes=(".edf", ".bdf")),
    _instrument("WFDB", "wfdb", suffixes=(".hea",)),
    _instrument("TDMS", "nptdms", marks=(b"TDSm",), suffixes=(".tdms",)),
    _instrument(
        "UFF 58",
        "pyuff",
        marks=(b"    -1\n    58", b"    -1\r\n    58"),
        suffixes=(".uff", ".unv", ".uf", ".uff58"),
    ),
    Format(  # It needs no extra, since without its library it still reads as text.
        "LVM",
        Holds.COLUMNS,
        marks=(b"LabVIEW Measurement",),
        reader="instruments.lvm_read_adapter:read",
        most_bytes=MAX_TEXT_BYTES,
    ),
    # Last, since with neither marks nor suffixes they match any file.
    Format(
        "delimited text",
        Holds.COLUMNS,
        reader="delimited.table:read_delimited",
        most_bytes=MAX_TEXT_BYTES,
    ),
    Format("CSV", Holds.ARRAYS, reader="delimited.grid:read_grid", most_bytes=MAX_TEXT_BYTES),
)


def format_of(path: Path, holding: Holds | None = None) -> Format:
    """The file's format, among those `holding` what is wanted. An unreadable one is an error."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    is_wfdb_data = path.suffix.lower() in (".dat", "") and path.with_suffix(".hea").is_file()
    found = format_by_head(head, ".hea" if is_wfdb_data else path.suffix, holding)
    if found.refusal:
        raise InputError(f"{path}: {found.refusal}")
    if found.library:
        try:
            require_extra(found.library, "formats")
        except InputError as error:
            raise InputError(f"{path}: it is in the {found.name} format, and {error}") from None
    return found


def format_by_head(head: bytes, suffix: str, holding: Holds | None = None) -> Format:
    return next(each for each in _formats(holding) if each.matches(head, suffix))


@contextlib.contextmanager
def reading(path: Path, file_format: Format) -> Iterator[None]:
    """Each format's library fails in ways of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as {file_format.name}: {error}") from None


def readable_formats(holding: Holds | None = None) -> str:
    """Their names, as in `NPY, NPZ or MAT`."""
    *others, last = [
        each.name for each in _formats(holding) if each.reader and (holding or each.name != "CSV")
    ]
    return f"{', '.join(others)} or {last}"


def _formats(holding: Holds | None) -> list[Format]:
    return [each for each in FORMATS if holding in (None, each.holds)]
