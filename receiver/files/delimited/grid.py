"""Delimited text as one array, for a matrix or for bits. An empty cell is NaN."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError, shown
from receiver.files.delimited.cells import Kind, kind_of, read_number, tidy
from receiver.files.delimited.dialect import UnclearTableError, find_separator, split_line
from receiver.files.formats import MAX_TEXT_BYTES
from receiver.files.text import read_text

_SAMPLE_LINES = 20
_SAMPLE_CHARACTERS = 2000
_BOOLEANS = {"true": 1.0, "false": 0.0}


def read_grid(path: Path) -> dict[str, Any]:
    """Titles, a row of names and a column of row numbers are left out."""
    lines = read_text(path, MAX_TEXT_BYTES).split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    sample = [lines[index][:_SAMPLE_CHARACTERS] for index in filled[-_SAMPLE_LINES:]]
    try:
        separator = find_separator(lines, sample or [""], None)
    except UnclearTableError:  # As in `1,0`: no matrix has only one column.
        separator = ","
    rows = {index: split_line(lines[index].strip(" "), separator) for index in filled}
    first = next((index for index, cells in rows.items() if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path}: no rows of numbers were found")
    # Only in a single column is a blank line a missing value.
    is_one_column = len(rows[filled[-1]]) == 1
    numbers = range(first, filled[-1] + 1) if is_one_column else filled[filled.index(first) :]
    mark = "," if any("," in cell for cell in rows[filled[-1]]) else "."
    values = [_row(path, index, rows.get(index, [""]), mark) for index in numbers]
    for index, row in zip(numbers, values, strict=True):
        if len(row) != len(values[-1]):
            raise InputError(
                f"{path}:{index + 1}: {len(row)} values where the last line has {len(values[-1])}"
            )
    return {"": _without_numbering(np.array(values))}


def _is_data(cells: list[str]) -> bool:
    kinds = {
        Kind.NUMBER if tidy(cell).lower() in _BOOLEANS else kind_of(tidy(cell)) for cell in cells
    }
    return Kind.TEXT not in kinds and (Kind.NUMBER in kinds or tidy(cells[0]).lower() == "nan")


def _row(path: Path, index: int, cells: list[str], mark: str) -> list[float]:
    try:
        return list(map(float, cells))
    except ValueError:
        return [_value(path, index, tidy(cell), mark) for cell in cells]


def _value(path: Path, index: int, cell: str, mark: str) -> float:
    if number := read_number(cell, mark):
        return number.value
    if kind_of(cell) is Kind.MISSING:
        return math.nan
    if cell.lower() not in _BOOLEANS:
        raise InputError(f"{path}:{index + 1}: {shown(cell)} is not a number")
    return _BOOLEANS[cell.lower()]


def _without_numbering(grid: Any) -> Any:
    """As pandas writes 0, 1, 2 along the top and the side; and a separator may end each line."""
    if grid.shape[1] > 1 and np.isnan(grid[:, -1]).all():
        grid = grid[:, :-1]
    has_side = grid.shape[1] > 1 and (_counts(grid[:, 0]) or _counts(grid[1:, 0]))
    has_corner = has_side or (grid.shape[1] > 3 and np.isnan(grid[0, 0]))
    if len(grid) > 1 and _counts(grid[0, int(has_corner) :]):
        return grid[1:, int(has_corner) :]
    if has_side:
        return grid[int(np.isnan(grid[0, 0])) :, 1:]
    return grid


def _counts(values: Any) -> bool:
    return bool(values.size > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all())
