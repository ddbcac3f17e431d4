"""Delimited text as columns of numbers.

Cells may be quoted, and a header may be repeated. A negative in brackets is an error. In a file of
one column, a blank line is skipped with a note, and text above the first number is a title.
"""

import math
import re
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError, listed, shown
from receiver.files.delimited.cells import (
    VALUE_KINDS,
    Kind,
    decimal_mark,
    kind_of,
    read_number,
    tidy,
)
from receiver.files.delimited.dialect import (
    SPACES,
    UnclearTableError,
    cells_of,
    find_separator,
    join_quoted_lines,
    split_line,
)
from receiver.files.delimited.timestamps import clock_seconds
from receiver.files.formats import MAX_TEXT_BYTES
from receiver.files.text import read_text
from transmitter_sim.recordings.contents import (
    PREVIEW_ROWS,
    Column,
    Contents,
    ReadOptions,
    spread_rows,
    title_of,
)
from transmitter_sim.recordings.delimited.last_line import is_cut_short
from transmitter_sim.recordings.delimited.layout import Layout, find_layout
from transmitter_sim.recordings.delimited.names import column_names, spare_name_line
from transmitter_sim.recordings.delimited.serial_logs import as_table
from transmitter_sim.recordings.delimited.stated_rate import stated_rate

MAX_LINE_CHARACTERS = 1 << 16

# These bound the work of understanding a file, however large it is.
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000
_PREVIEW_CELLS = 100_000
_LABEL_ROWS = 200
_LABEL_COLUMNS = 16


def read_delimited(path: Path, options: ReadOptions) -> Contents:
    lines, labels, strays = as_table(_lines_of(read_text(path, MAX_TEXT_BYTES, options.encoding)))
    sample = _sample_of(path, lines)
    try:
        separator = "\t" if labels else find_separator(lines, sample, options.decimal)
        layout = find_layout(lines, sample, separator)
    except UnclearTableError as error:
        place = f"{path}:{error.line}" if error.line else path
        raise InputError(f"{place}: {error}") from None

    contents = Contents([], lines=layout.rows)
    if is_cut_short(lines, layout):
        contents.warnings.append(f"line {layout.rows.pop() + 1} is cut short, so it is left out")
    if strays:
        numbers = listed([index + 1 for index in strays], 5)
        contents.warnings.append(f"line {numbers}: holds no whole row of values, so it is left out")
    elif layout.left_out and not labels:
        numbers = listed([index + 1 for index in layout.left_out], 5)
        contents.notes.append(f"left out as blank or as a footer: line {numbers}")
    if (index := spare_name_line(layout)) is not None:
        contents.warnings.append(
            f"line {index + 1} has a name too many; the names are taken from the left"
        )
    table = _TextTable(path, lines, layout, options.decimal)
    names: list[tuple[str, ...]] = (
        [(label,) for label in labels] if labels else column_names(layout)
    )
    contents.columns = table.columns(names)
    contents.labels = table.labels(names)
    contents.rate = stated_rate(lines, layout, table.proven_mark, contents.warnings)
    contents.warnings += table.unread_times(names)
    return contents


def _lines_of(text: str) -> list[str]:
    lines = text.split("\n")
    if '"' in text:
        join_quoted_lines(lines)
    filled = [line for line in lines if line.strip()]
    if len(filled) != 1:
        return lines
    # A single row, as `1.5, -2, 3`, is one signal: stand it upright.
    gap = r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+"
    return re.split(gap, filled[0].strip(" \t,;"))


def _sample_of(path: Path, lines: list[str]) -> list[str]:
    """Lines from all through the file, to judge its layout by."""
    filled = [line for line in lines if line.strip()]
    longest = max(map(len, filled), default=1)
    if longest > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}: a line is over the limit of {MAX_LINE_CHARACTERS} characters; "
            "put each signal in a column"
        )
    count = min(_SAMPLE_LINES, _SAMPLE_CHARACTERS // longest)
    stride = max(len(filled) // count, 1)
    return filled[::stride]


class _TextTable:
    """The columns of a text table. It previews all, and reads in full only the one asked for."""

    def __init__(self, path: Path, lines: list[str], layout: Layout, decimal: str | None) -> None:
        self._path = path
        self._lines = lines
        self._layout = layout
        self._decimal = decimal
        count = min(_PREVIEW_CELLS // layout.width, PREVIEW_ROWS)
        self._preview_lines = [layout.rows[row] for row in spread_rows(len(layout.rows), count)]
        self._previews = [cells_of(lines[index], layout.separator) for index in self._preview_lines]
        # The titles may name more columns than most rows fill.
        title_widths = [len(cells_of(line, layout.separator)) for line in layout.titles[-3:]]
        self._named_width = max([layout.width, *title_widths])

    @property
    def proven_mark(self) -> str | None:
        return self._decimal or _proven_mark([cell for row in self._previews[:200] for cell in row])

    def columns(self, names: list[tuple[str, ...]]) -> list[Column]:
        columns = []
        for index, kind in enumerate(self._layout.kinds):
            if kind in VALUE_KINDS:
                column = Column(
                    number=index + 1,
                    names=self._with_cells_unit(index, names[index]),
                    read=partial(self._read, index),
                    read_preview=partial(self._leniently, index, self._preview_cells(index)),
                    is_clock=kind is Kind.CLOCK,
                    read_leniently=partial(self._read_leniently, index),
                )
                columns.append(column)
        return columns

    def labels(self, names: list[tuple[str, ...]]) -> dict[str, list[str]]:
        """As `Contents` has them."""
        rows = [
            cells_of(self._lines[index], self._layout.separator)
            for index in self._layout.rows[:_LABEL_ROWS]
        ]
        labels = {}
        for index, kind in enumerate(self._layout.kinds[:_LABEL_COLUMNS]):
            cells = [row[index] if index < len(row) else "" for row in rows]
            if all(cells) and (kind is Kind.TEXT or all(cell.isdecimal() for cell in cells)):
                labels[title_of("column", index + 1, names[index])] = cells
        return labels

    def unread_times(self, names: list[tuple[str, ...]]) -> list[str]:
        """Warnings of columns whose name says time, but whose cells are none that can be read."""
        warnings = []
        for index, kind in enumerate(self._layout.kinds):
            cell = self._preview_cells(index)[0]
            is_named_time = names[index] and re.search("time|date", names[index][0], re.IGNORECASE)
            if kind is Kind.TEXT and re.search(r"\d\D+\d", cell) and (is_named_time or ":" in cell):
                warnings.append(
                    f"column {index + 1} holds times such as {shown(cell)}, which cannot be read"
                )
        return warnings

    def _cells_unit(self, column: int) -> str:
        cells = self._preview_cells(column)
        numbers = (read_number(cell, ".") or read_number(cell, ",") for cell in cells)
        return next((number.unit for number in numbers if number), "")

    def _with_cells_unit(self, column: int, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names or any(names[1:2]):
            return names
        return (names[0], self._cells_unit(column), *names[2:])

    def _read_leniently(self, column: int) -> Floats:
        separator = self._layout.separator
        rows = (split_line(self._lines[index], separator) for index in self._layout.rows)
        return self._leniently(
            column, [tidy(row[column]) if column < len(row) else "" for row in rows]
        )

    def _leniently(self, column: int, cells: list[str]) -> Floats:
        """It never fails: a fault in a column that is not chosen should stop no one."""
        if self._layout.kinds[column] is Kind.CLOCK:
            return clock_seconds(cells)
        spread = self._preview_cells(column)
        likely_mark = "," if "," in "".join(spread) else "."
        mark = self._decimal or _proven_mark(spread) or likely_mark
        values = np.array([_plain_number(cell, mark) for cell in cells])
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            number = read_number(cells[row], mark)
            values[row] = number.value if number else math.nan
        return values

    def _read(self, column: int) -> Floats:
        layout = self._layout
        width = layout.width
        mark = self._decimal_mark(column)
        unit = self._cells_unit(column)  # After `1.5 V`, every cell must be in V.
        # Where a cell can vanish or split in two, a row of another width has shifted its columns.
        can_shift = layout.separator in (SPACES, ",") and Kind.TEXT not in layout.kinds
        values = np.empty(len(layout.rows))
        for row, index in enumerate(layout.rows):
            cells = split_line(self._lines[index], layout.separator)
            if column >= len(cells):
                values[row] = math.nan
                continue
            if can_shift and len(cells) != width:
                self._check_width(index, cells)
            value = math.nan if unit else _plain_number(cells[column], mark)
            if not math.isfinite(value):
                value = self._formatted_number(index, column, cells[column], mark, unit)
            values[row] = value
        return values

    def _formatted_number(self, index: int, column: int, cell: str, mark: str, unit: str) -> float:
        """The slow way, for a cell like `1 234,5 V`. NaN if it holds no reading."""
        number = read_number(tidy(cell), mark)
        if number and number.unit == unit and math.isfinite(number.value):
            return number.value
        is_infinite = re.search("inf|∞", cell, re.IGNORECASE)
        if kind_of(tidy(cell)) is Kind.MISSING and not is_infinite:
            return math.nan
        if number:
            problem = f"holds {shown(cell.strip())}, which is not a number like the others"
        else:
            problem = f"holds {shown(cell.strip())}, which is not a number"
        raise self._bad_line(index, f"column {column + 1} {problem}")

    def _check_width(self, index: int, cells: list[str]) -> None:
        """Between spaces an empty cell vanishes, and between commas `0,125` becomes two."""
        width = self._layout.width
        too_few = self._layout.separator == SPACES and len(cells) < width
        extra = cells[self._named_width :]
        too_many = bool(extra) and read_number(tidy(extra[0]), ".") is not None
        if too_few or too_many:
            raise self._bad_line(index, f"{len(cells)} values where other lines have {width}")

    def _bad_line(self, index: int, problem: str) -> InputError:
        return InputError(f"{self._path}:{index + 1}: {problem}; mend or remove the line")

    def _preview_cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self._previews]

    def _decimal_mark(self, column: int) -> str:
        """By the column's own cells; where those read both ways, like `1,234`, by the table's."""
        cells = self._preview_cells(column)
        if mark := self._decimal or _proven_mark(cells):
            return mark
        mark = _proven_mark([cell for row in self._previews for cell in row])
        if mark is None:  # Spreadsheets separate with semicolons where the comma is decimal.
            mark = "," if self._layout.separator == ";" and "," in "".join(cells) else "."
        # That is too little to go on if it would make the column's first mark a grouping one.
        for index, cell in zip(self._preview_lines, cells, strict=True):
            if re.search(r"\d[.,]\d", cell):
                if mark in cell:
                    break
                raise InputError(
                    f"{self._path}:{index + 1}: the mark in {shown(cell)} could be decimal, or "
                    "could group thousands; give --decimal comma or --decimal point"
                )
        return mark


def _plain_number(cell: str, mark: str) -> float:
    """The quick way, which serves nearly every cell. NaN where it does not."""
    if mark == ",":
        if "." in cell:  # It groups thousands, and `float` would take it as decimal.
            return math.nan
        cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _proven_mark(cells: list[str]) -> str | None:
    """The decimal mark that most cells prove, if any does."""
    marks = Counter(filter(None, map(decimal_mark, cells)))
    return marks.most_common(1)[0][0] if marks else None
