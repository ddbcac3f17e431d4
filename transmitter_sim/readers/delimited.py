"""Delimited text as columns."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from receiver.config.scalars import shown
from receiver.errors import InputError
from receiver.files.text import read_text
from transmitter_sim.readers.cells import Kind, clock_seconds, decimal_mark, read_number, tidy
from transmitter_sim.readers.columns import PREVIEW_ROWS, Column, Found, spread_rows
from transmitter_sim.readers.dialect import (
    SPACES,
    cells_of,
    find_separator,
    join_quoted_lines,
    split_line,
)
from transmitter_sim.readers.layout import Layout, find_layout

MAX_TEXT_BYTES = 512 << 20
MAX_LINE_CHARACTERS = 1 << 16

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _PREVIEW_CELLS = 200, 200_000, 100_000
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|data[ _]?rate|abtastrate|\bfs\b|^\W*rate)"
    r"[ _(\[]*([kMG]?(?:Hz|Sa?/s))?[\s)\]\"=:;,|]*"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s\",;]*([kMG]?(?:Hz|Sa?/s))?",
    re.IGNORECASE,
)


def text_columns(path: Path, decimal: str | None, encoding: str | None) -> Found:
    text = read_text(path, MAX_TEXT_BYTES, encoding)
    lines = text.split("\n")
    if '"' in text:
        join_quoted_lines(lines)
    filled = [line for line in lines if line.strip()]
    if len(filled) == 1:  # One row of values is one signal.
        lines = filled = re.split(
            r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", filled[0].strip(" \t,;")
        )
    if (longest := max(map(len, filled), default=0)) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}: a line is over the limit of {MAX_LINE_CHARACTERS} "
            "characters; put each signal in a column"
        )
    count = min(_SAMPLE_LINES, _SAMPLE_CHARACTERS // max(longest, 1))
    sample = filled[:: max(len(filled) // count, 1)]
    try:
        layout = find_layout(lines, sample, find_separator(lines, sample, decimal))
    except InputError as error:
        raise InputError(f"{path}:{error}") from None

    picked = spread_rows(len(layout.rows), min(_PREVIEW_CELLS // len(layout.kinds), PREVIEW_ROWS))
    previews = [cells_of(lines[layout.rows[row]], layout.separator) for row in picked]
    table = _Table(path, lines, layout, previews, decimal)
    columns = [
        Column(
            index + 1, names, partial(table.read, index), table.preview(index), kind is Kind.CLOCK
        )
        for index, (kind, names) in enumerate(zip(layout.kinds, layout.names(), strict=True))
        if kind in (Kind.NUMBER, Kind.CLOCK)
    ]
    notes = []
    if layout.left_out:
        numbers = ", ".join(str(index + 1) for index in layout.left_out[:5])
        notes.append(
            "left out as blank or as a footer: "
            f"line {numbers}{', ...' * (len(layout.left_out) > 5)}"
        )
    return Found(columns, _stated_rate(layout), notes, f" from line {layout.rows[0] + 1}")


@dataclass(frozen=True)
class _Table:
    path: Path
    lines: list[str]
    layout: Layout
    previews: list[list[str]]
    decimal: str | None

    def preview(self, column: int) -> NDArray[np.float64]:
        cells = self._previewed(column)
        if self.layout.kinds[column] is Kind.CLOCK:
            return np.array(list(map(clock_seconds, cells)))
        mark = self.decimal or _proven_mark(cells) or ("," if "," in "".join(cells) else ".")
        return np.array([(read_number(cell, mark) or (math.nan,))[0] for cell in cells])

    def read(self, column: int) -> NDArray[np.float64]:
        layout, mark = self.layout, self._decimal_mark(column)
        first = read_number(self._previewed(column)[0], mark)
        unit, width = first[1] if first else "", len(layout.kinds)
        # Where a cell can vanish or split in two, a row of another width has shifted its columns.
        shifts = layout.separator in (SPACES, ",") and Kind.TEXT not in layout.kinds
        named = max(
            [width, *(len(cells_of(line, layout.separator)) for line in layout.titles[-3:])]
        )
        values = np.empty(len(layout.rows))
        for row, index in enumerate(layout.rows):
            cells = split_line(self.lines[index], layout.separator)
            cell = cells[column] if column < len(cells) else ""
            if shifts and len(cells) != width and column < len(cells):
                self._check_width(index, cells, named)
            try:
                values[row] = value = float(cell.replace(",", ".") if mark == "," else cell)
                if math.isfinite(value) and not unit and (mark == "." or "." not in cell):
                    continue
            except ValueError:
                pass
            number = read_number(tidy(cell), mark)
            if number is None or number[1] != unit or not math.isfinite(number[0]):
                problem = (
                    f"holds {shown(cell.strip())}, which is not a number"
                    if cell.strip()
                    else "has no value"
                )
                problem += " like the others" if number else ""
                raise InputError(
                    f"{self.path}:{index + 1}: "
                    f"column {column + 1} {problem}; mend or remove the line"
                )
            values[row] = number[0]
        return values

    def _check_width(self, index: int, cells: list[str], named: int) -> None:
        width = len(self.layout.kinds)
        extra = [tidy(cell) for cell in cells[named:]]
        too_few = self.layout.separator == SPACES and len(cells) < width
        if too_few or any(read_number(cell, ".") for cell in extra[:1]):
            raise InputError(
                f"{self.path}:{index + 1}: {len(cells)} values where other lines have {width}; "
                "mend or remove the line"
            )

    def _previewed(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.previews]

    def _decimal_mark(self, column: int) -> str:
        """By the column's own cells; where those read both ways, like `1,234`, by the table's."""
        cells = self._previewed(column)
        if mark := self.decimal or _proven_mark(cells):
            return mark
        doubtful = next(
            (row for row, cell in enumerate(cells) if re.search(r"\d[.,]\d", cell)), None
        )
        others = _proven_mark([cell for row in self.previews for cell in row])
        usual = others or ("," if self.layout.separator == ";" and "," in "".join(cells) else ".")
        if doubtful is None or usual in cells[doubtful]:
            return usual
        line = self.layout.rows[spread_rows(len(self.layout.rows), len(cells))[doubtful]] + 1
        raise InputError(
            f"{self.path}:{line}: the mark in {shown(cells[doubtful])} could be decimal, or could "
            "group thousands; give --decimal comma or --decimal point"
        )


def _proven_mark(cells: list[str]) -> str | None:
    marks = Counter(filter(None, map(decimal_mark, cells)))
    return marks.most_common(1)[0][0] if marks else None


def _stated_rate(layout: Layout) -> float | None:
    for line in layout.titles:
        if match := _STATED_RATE.search(line):
            digits = match[2].partition(",")[0] if layout.separator == "," else match[2]
            if decimal_mark(digits) is None and "," in digits:
                continue  # 44,100 is too doubtful to pace by.
            prefix = (match[1] or match[3] or " ")[0]
            scale = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3, "G": 1e9}.get(prefix, 1)
            rate = float(digits.replace(",", ".")) * scale
            return rate if 0 < rate < math.inf else None
    return None
