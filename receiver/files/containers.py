"""A file inside gzip, bzip2, xz or zip, unpacked to a scratch folder while it is read."""

import bz2
import contextlib
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import NamedTuple, cast

from receiver.errors import InputError, listed
from receiver.files.formats import HEAD_BYTES, Format, format_by_head

_STREAMS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_STREAM_SUFFIXES = (".gz", ".bz2", ".xz")
_ZIP_MARK = b"PK\x03\x04"
_ZIPS_OF_THEIR_OWN = (".npz", ".xlsx", ".ods")
_CHUNK_BYTES = 1 << 20


class _Member(NamedTuple):
    """The one file inside a compressed file or a zip, open for reading."""

    name: str
    stream: BufferedIOBase
    least_bytes: int  # By what the container says


@contextlib.contextmanager
def unpacked(path: Path, formats: Sequence[Format], warnings: list[str]) -> Iterator[Path]:
    """`path` itself, if it is no container. Errors name it, and never the scratch file. The size
    limit is that of the content's format, among `formats`."""
    with contextlib.ExitStack() as stack:
        try:
            member = _open_member(path, stack)
            if member:
                plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), member.name)
                _unpack(path, member, plain, formats, warnings)
        except (
            gzip.BadGzipFile,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
            RuntimeError,
        ) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
        if member is None:
            yield path
            return
        try:
            yield plain
        except InputError as error:
            raise InputError(str(error).replace(str(plain), str(path))) from None


def _open_member(path: Path, stack: contextlib.ExitStack) -> _Member | None:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    for mark, opener in _STREAMS.items():
        if head.startswith(mark):
            name = path.stem if path.suffix.lower() in _STREAM_SUFFIXES else path.name
            return _Member(name, stack.enter_context(opener(path)), 0)
    if not head.startswith(_ZIP_MARK) or path.suffix.lower() in _ZIPS_OF_THEIR_OWN:
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [each for each in archive.infolist() if _is_data(each)]
    names = [each.filename for each in members]
    if names and all(name.endswith(".npy") for name in names):
        return None
    if len(members) != 1:
        raise InputError(
            f"{path}: a zip of {len(names)} files, {listed(names, 6)}; unpack it, and name one"
        )
    stream = cast(BufferedIOBase, stack.enter_context(archive.open(members[0])))
    return _Member(PurePosixPath(names[0]).name, stream, members[0].file_size)


def _is_data(member: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(member.filename).name.lower()
    is_extra = name.startswith((".", "readme", "license")) or "__MACOSX" in member.filename
    return bool(name) and not (member.is_dir() or is_extra)


def _unpack(
    path: Path, member: _Member, target: Path, formats: Sequence[Format], warnings: list[str]
) -> None:
    with target.open("wb") as file:
        try:
            head = member.stream.read(HEAD_BYTES)
            if head.startswith(tuple(_STREAMS)):
                raise InputError(f"{path}: it is packed twice over; unpack it once")
            file_format = format_by_head(head, target.suffix, formats)
            limit = file_format.most_bytes
            file.write(head)
            chunk = member.stream.read1(_CHUNK_BYTES)
            least_bytes = max(member.least_bytes, file_format.announced_bytes(head + chunk))
            while chunk:
                if max(file.tell() + len(chunk), least_bytes) > limit:
                    raise InputError(f"{path}: unpacked, it is over the limit of {limit >> 20} MiB")
                file.write(chunk)
                chunk = member.stream.read1(_CHUNK_BYTES)
        except EOFError:
            warnings.append("the packed file is cut off, so only what came before the cut is read")
