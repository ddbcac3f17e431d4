"""The file beside a recording that holds its scale and its rate."""

import re
from pathlib import Path

_HEAD_BYTES = 1 << 16
_WFDB_DATA_SUFFIXES = (".dat", "")
_SELF_CONTAINED = (".edf", ".bdf", ".wav")  # A WFDB header for one of these only repeats its own.
_COMTRADE_COUNTS = rb"(?im)\A.*\n *\d+ *, *\d+ *A *, *\d+ *D"
# The companions that nothing here reads, and what shows that a file is one
_UNREAD = {".vhdr": rb"SamplingInterval", ".json": rb'"SamplingFrequency"'}


def wfdb_header(path: Path) -> Path | None:
    """The header that lists this data file. A record's files all begin with the record's name."""
    if path.suffix.lower() in _SELF_CONTAINED:
        return None
    namesake = path.with_suffix(".hea")
    if path.suffix.lower() in _WFDB_DATA_SUFFIXES and namesake.is_file():
        return namesake
    listing = rb"(?m)^" + re.escape(path.name.encode(errors="replace")) + rb"[ \t]+\d"
    records = (path.stem[:length] for length in range(len(path.stem), 0, -1))
    headers = (path.with_name(f"{record}.hea") for record in records)
    return next((header for header in headers if _holds(header, listing)), None)


def comtrade_config(path: Path) -> Path | None:
    """Either file of the pair may be named."""
    if path.suffix.lower() not in (".dat", ".cfg"):
        return None
    config = in_either_case(path, ".cfg")
    return config if _holds(config, _COMTRADE_COUNTS) else None


def in_either_case(path: Path, suffix: str) -> Path:
    upper = path.with_suffix(suffix.upper())
    return upper if upper.is_file() else path.with_suffix(suffix)


def unread_companion(path: Path, is_packed: bool) -> Path | None:
    """`path` is where the plain file is, or would be. A packed one is read on its own."""
    if is_packed and (header := wfdb_header(path) or comtrade_config(path)):
        return header
    beside = ((path.with_suffix(suffix), sign) for suffix, sign in _UNREAD.items())
    return next((each for each, sign in beside if each != path and _holds(each, sign)), None)


def _holds(path: Path, pattern: bytes) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return re.search(pattern, file.read(_HEAD_BYTES)) is not None
    except OSError:
        return False
