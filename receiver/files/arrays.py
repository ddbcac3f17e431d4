"""Named arrays of real numbers, from a file of any format that holds them."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.containers import unpacked
from receiver.files.formats import MATRIX_FORMATS, check_value_bytes, format_of, reading
from receiver.files.stored import Index, StoredArray, in_memory, loaded_whole
from receiver.files.text import decode_unmarked

_MATLAB_OBJECTS = ("MatlabOpaque", "MatlabFunction")  # Their numbers are only references.
_MOST_TEXT_BYTES = 1 << 20


class Arrays(Mapping[str, NDArray[Any]]):
    """A file's arrays by name. Each is read when it is looked up, so that one which is damaged or
    too large keeps no other from being read. Use it in `with`, since it may hold a scratch file."""

    def __init__(self, path: Path, keeps_complex: bool, scratch: contextlib.ExitStack) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.unreadable: dict[str, str] = {}  # Why each of these could not even be listed
        self._stored: dict[str, StoredArray] = {}
        self._texts: dict[str, StoredArray] = {}
        self._kinds = "biufc" if keeps_complex else "biuf"
        self._scratch = scratch

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._scratch.__exit__(*failure)

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def __contains__(self, name: object) -> bool:
        return name in self.shapes

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.part(name, ())

    def part(self, name: str, index: Index) -> NDArray[Any]:
        stored = self._stored[name]
        check_value_bytes(self.path, stored.bytes_of(index))
        try:
            values = np.asarray(stored.fetch(index))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each format's library fails in ways of its own.
            raise self._cannot_read(name, error) from None
        if values.dtype.kind not in self._kinds:  # MAT tells of complex numbers only now.
            raise InputError(f"{self.path}: {name} is no array of real numbers")
        return values

    def size_of(self, name: str) -> int:
        return math.prod(self.shapes[name])

    def holds_integers(self, name: str) -> bool:
        return self._stored[name].dtype.kind in "iu"

    def check_listed(self, name: str | None) -> None:
        """Gives the cause, if `name` is missing because it is damaged."""
        if name in self.unreadable:
            raise self._cannot_read(name, self.unreadable[name])

    def text(self, name: str) -> list[str]:
        """The strings of that name, if any: a unit, say, or a label for each channel."""
        try:
            strings = np.ravel(self._texts[name].fetch(())).tolist()
        except Exception:  # Text that is absent or damaged should stop no one.
            return []
        return [
            (decode_unmarked(each) if isinstance(each, bytes) else each).strip(" \0")
            for each in strings
        ]

    @property
    def text_names(self) -> list[str]:
        return list(self._texts)

    def add(self, name: str, value: Any) -> None:
        """The arrays in one variable, however deeply it nests them."""
        if isinstance(value, Exception):
            self.unreadable[name] = str(value)
        elif hasattr(value, "toarray"):  # MATLAB's sparse matrices
            self._add_stored(name, loaded_whole(value.shape, value.dtype, value.toarray))
        elif isinstance(value, StoredArray):
            self._add_stored(name, value)
        elif isinstance(value, str | bytes):
            self.add(name, np.asarray(value))
        elif isinstance(value, np.ndarray) and type(value).__name__ not in _MATLAB_OBJECTS:
            self._add_loaded(name, value)

    def _add_loaded(self, name: str, value: NDArray[Any]) -> None:
        if value.dtype.names:
            for field in value.dtype.names:
                self.add(f"{name}.{field}".lstrip("."), value[field])
        elif value.dtype == object:  # A cell array, or one field of a struct array
            for number, cell in enumerate(value.flat, start=1):
                self.add(name if value.size == 1 else f"{name}.{number}", cell)
        else:
            self._add_stored(name, in_memory(value))

    def _add_stored(self, name: str, stored: StoredArray) -> None:
        if stored.dtype.names:
            for field in stored.dtype.names:
                self._add_stored(f"{name}.{field}".lstrip("."), stored.field(field))
        elif stored.dtype.kind in self._kinds:
            self._stored[name] = stored
            self.shapes[name] = stored.shape
        elif stored.dtype.kind in "SU" and stored.bytes_of(()) <= _MOST_TEXT_BYTES:
            self._texts[name] = stored

    def _cannot_read(self, name: str, cause: object) -> InputError:
        return InputError(f"{self.path}: {name or 'its array'} cannot be read: {cause}")


def load_arrays(path: Path, keeps_complex: bool = False) -> Arrays:
    """The real arrays by name; a struct's or record's fields as `name.field`; a lone NPY as ''."""
    warnings: list[str] = []
    with contextlib.ExitStack() as scratch:
        plain = scratch.enter_context(unpacked(path, MATRIX_FORMATS, warnings))
        file_format = format_of(plain, MATRIX_FORMATS)
        with reading(plain, file_format):
            variables = file_format.load_reader()(plain)
        if warnings:
            raise InputError(f"{path}: the packed file is cut off")
        kept = contextlib.ExitStack()
        arrays = Arrays(path, keeps_complex, kept)
        for name, value in variables.items():
            arrays.add(name, value)
        if not arrays:
            arrays.check_listed(next(iter(arrays.unreadable), None))
            raise InputError(f"{path}: holds no array of real numbers")
        kept.push(scratch.pop_all())
    return arrays


def pick_array(
    arrays: Arrays,
    name: str | None,
    what: str,
    fitting: list[str],
    option: str,
    taken: str | None = None,
) -> str:
    """`name` if it is given, or else the only one of `arrays` that is `fitting`. The array that
    is `taken` serves as something else."""
    shapes = {key: shape for key, shape in arrays.shapes.items() if key != taken}
    arrays.check_listed(name)
    if name is None:
        if len(fitting) == 1:
            return fitting[0]
        if len(shapes) == 1:
            return next(iter(shapes))  # The caller can say better what is wrong with it.
        problem = f"cannot tell which array is {what}"
    elif name in shapes:
        return name
    else:
        problem = f"no array named {name!r}"
    listing = ", ".join(f"{key or 'one array'} {shape}" for key, shape in shapes.items())
    raise InputError(f"{arrays.path}: {problem}; it holds {listing}. Choose with {option}")
