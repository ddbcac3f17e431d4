"""The table of formats by which a recording finds its reader.

To add one, write a function `reader(path, ReadOptions) -> Contents`, and give it a row. Any file
of arrays is a recording too.
"""

from pathlib import Path
from typing import Any

from receiver.files.formats import ARRAY_FORMATS, MAX_TEXT_BYTES, Format, format_of

WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")


def _instrument(name: str, library: str, **signs: Any) -> Format:
    reader = f"{__package__}.instruments.{library}_adapter:read"
    return Format(name, reader=reader, library=library, **signs)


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
    is_wfdb_data = path.suffix.lower() in (".dat", "") and path.with_suffix(".hea").is_file()
    return format_of(path, RECORDING_FORMATS, ".hea" if is_wfdb_data else None)


def readable_formats() -> str:
    """Their names, as in `NPY, NPZ or MAT`."""
    *others, last = [each.name for each in RECORDING_FORMATS if each.reader]
    return f"{', '.join(others)} or {last}"
