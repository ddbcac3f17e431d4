"""The table of formats by which a recording finds its reader.

To add one, write a function `reader(path, ReadOptions) -> Contents`, and give it a row. Any file
of arrays is a recording too.
"""

from pathlib import Path
from typing import Any

from receiver.files.formats import (
    ARRAY_FORMATS,
    HEAD_BYTES,
    MAX_TEXT_BYTES,
    Format,
    format_of,
    usable,
)
from transmitter_sim.recordings.companions import comtrade_config, wfdb_header

WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")


def _instrument(name: str, library: str, **signs: Any) -> Format:
    reader = f"{__package__}.instruments.{library}_adapter:read"
    return Format(name, reader=reader, library=library, **signs)


_WFDB = _instrument("WFDB", "wfdb", suffixes=(".hea",))
_COMTRADE = Format(
    "COMTRADE", suffixes=(".cfg",), reader=f"{__package__}.instruments.comtrade:read"
)
_UFF_FIRST_SETS = (58, 151, 164, 1858, 2411)
_UFF_MARKS = tuple(
    (b"    -1%s%s%6d" % (b" " * blanks, end, first))[:HEAD_BYTES]
    for blanks in range(HEAD_BYTES)  # Some programs pad each line, to as much as 80 characters.
    for end in (b"\n", b"\r\n")
    for first in _UFF_FIRST_SETS
)

# The first row that matches a file wins.
RECORDING_FORMATS = (
    Format(
        "spreadsheet",  # Above NPZ, since both are ZIP files
        suffixes=(".xlsx", ".xls", ".ods"),
        refusal="spreadsheets are not read; save the sheet as CSV",
    ),
    Format(
        "WAV, FLAC, OGG",
        marks=(*WAV_MARKS, b"fLaC", b"OggS"),
        suffixes=(".wav", ".flac", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".mp3"),
        reader=f"{__package__}.audio:read_audio",
    ),
    *ARRAY_FORMATS,
    _instrument("EDF", "edfio", marks=(b"\xffBIOSEMI",), suffixes=(".edf", ".bdf")),
    _WFDB,
    _COMTRADE,
    _instrument("TDMS", "nptdms", marks=(b"TDSm",), suffixes=(".tdms",)),
    _instrument(
        "UFF 58",
        "pyuff",
        marks=_UFF_MARKS,
        suffixes=(".uff", ".unv", ".uf", ".uff58", ".bunv", ".buff", ".ufb"),
    ),
    Format(  # It needs no extra, since without its library it still reads as text.
        "LVM",
        marks=(b"LabVIEW Measurement",),
        reader=f"{__package__}.instruments.lvm_read_adapter:read",
        most_bytes=MAX_TEXT_BYTES,
    ),
    Format(  # Last, since with neither marks nor suffixes it matches any file.
        "delimited text",
        reader=f"{__package__}.delimited.table:read_delimited",
        most_bytes=MAX_TEXT_BYTES,
    ),
)


def recording_format(path: Path) -> Format:
    """A header beside the file says more than the file itself does."""
    if wfdb_header(path):
        return usable(path, _WFDB)
    if comtrade_config(path):
        return _COMTRADE
    # Any other file that ends in `.cfg` is no COMTRADE.
    return format_of(path, [each for each in RECORDING_FORMATS if each is not _COMTRADE])


def readable_formats() -> str:
    """Their names, as in `NPY, NPZ or MAT`."""
    *others, last = [each.name for each in RECORDING_FORMATS if each.reader]
    return f"{', '.join(others)} or {last}"
