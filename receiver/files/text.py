"""Bytes to text, however an editor or an instrument saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from receiver.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, a wide encoding shows by which of each four bytes are mostly zero.
_ZERO_PATTERNS = {
    "x0x0": "utf-16-le",
    "0x0x": "utf-16-be",
    "x000": "utf-32-le",
    "000x": "utf-32-be",
}
# What Latin, Greek, Cyrillic and East Asian letters are in UTF-8, and Windows-1252 hardly ever is
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}")
_STRAY_BYTES = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), start=0xDC80))
_LONE_ZERO = re.compile(r'(?<![^\r\n\t,;"])\0(?!\0)|(?<!\0)\0(?=[\r\n\t,;"])')  # Beside a cell
_FIRST_ROW = re.compile(r"(?<![^\r\n])\0*(?=[ \t]*[+-]?\.?\d)")


def read_text(path: Path, limit_bytes: int, encoding: str | None = None) -> str:
    """The file's text with `\\n` line ends."""
    data = _read_bytes(path, limit_bytes)
    text = _decoded(path, data, encoding or _wide_encoding(data))
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # Loggers pad, and DOS ends with Ctrl-Z.
    if "\0" in text:
        text = _without_string_ends(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}:{line}: holds a zero byte, so it is binary or damaged, not text")
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)


def decode_unmarked(data: bytes) -> str:
    """UTF-8, and Windows-1252 for each byte that is not, as when two editors have had the file."""
    try:
        return data.decode()
    except UnicodeError:
        if _UTF8_LETTER.search(data):
            return data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        return data.decode("cp1252", errors="replace")


def comparable_name(name: str) -> str:
    """For comparing names: in one case, one Unicode form and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_string_ends(text: str) -> str:
    """A logger written in C may save the zero that ends each string, and pad its titles with more.
    Among the rows, a run of zeros stands for lost data, so it stays."""
    first_row = _FIRST_ROW.search(text)
    start = first_row.end() if first_row else 0
    return _LONE_ZERO.sub("", re.sub("\0+", "\0", text[:start]) + text[start:])


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size <= limit_bytes:
            # A pipe or a device has no size to look up, so the read is bounded as well.
            data = file.read(limit_bytes + 1)
            if len(data) <= limit_bytes:
                return data
    raise InputError(f"{path}: larger than the limit of {limit_bytes >> 20} MiB")


def _decoded(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding) if encoding else decode_unmarked(data)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1251 or shift_jis") from None
    except UnicodeError as error:
        raise InputError(f"{path}: not valid {encoding}: {error}") from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    pattern = ""
    for place in range(4):
        is_mostly_zero = head[place::4].count(0) > len(head) / 8
        pattern += "0" if is_mostly_zero else "x"
    return _ZERO_PATTERNS.get(pattern)
