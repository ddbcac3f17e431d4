"""Where a text table's titles end, and its data begins and ends."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain

from receiver.files.delimited.cells import VALUE_KINDS, Kind, kind_of
from receiver.files.delimited.dialect import UnclearTableError, cells_of

_COMMENT = re.compile(r"\s*(#|%|//)")
_SUMMARY = re.compile(r"total|sum|mean|average", re.I)
_MARKED_HEADER_LINES = 100
_NUMBERS_AMONG_TITLES = 8  # How far below a line of numbers the row of names may still come


@dataclass(frozen=True)
class Layout:
    """How a text table is laid out: its separator, its titles and its rows of data."""

    separator: str
    kinds: tuple[Kind, ...]  # What each column mostly holds
    titles: list[str]  # The lines above the data
    rows: list[int]  # The indices of the data's lines
    left_out: list[int]  # Those of lines among or below the data that could have been values
    first_cells: list[str]  # Of the first few rows
    ends_in_separator: bool  # Then the rows may have a last column that is empty.

    @property
    def width(self) -> int:
        return len(self.kinds)


def find_layout(lines: list[str], sample: list[str], separator: str) -> Layout:
    kinds = _column_kinds(sample, separator)
    judge = _LineJudge(lines, separator, kinds)
    start = judge.first_row()
    rows, left_out = judge.sort_lines(start, judge.end_of_rows(start))
    if len(rows) == 1 and kinds[0] is Kind.TEXT and Kind.NUMBER in kinds:  # As `Rate: 30 s`
        raise UnclearTableError("no rows of numbers were found, only a title")
    first_cells = [cells_of(lines[index], separator)[:1] for index in rows[:5]]
    ends_in_separator = any(lines[index].rstrip(" ").endswith(separator) for index in rows[:5])
    return Layout(
        separator=separator,
        kinds=kinds,
        titles=lines[:start],
        rows=rows,
        left_out=left_out,
        first_cells=[*chain(*first_cells)],
        ends_in_separator=ends_in_separator,
    )


def _column_kinds(sample: list[str], separator: str) -> tuple[Kind, ...]:
    """How many columns there are, and what each mostly holds."""
    rows = [[kind_of(cell) for cell in cells_of(line, separator)] for line in sample]
    rows = [row for row in rows if Kind.NUMBER in row]
    if not rows:
        raise UnclearTableError("no rows of numbers were found")
    # Titles come first, so in a short file the later rows say more.
    rows = rows[len(rows) // 2 :]
    # The greatest width that is no rarity: rows that end in an empty cell look narrower.
    widths = Counter(map(len, rows))
    commonest = max(widths.values())
    width = max(each for each, count in widths.items() if 4 * count >= commonest)
    return tuple(_usual_kind(rows, column) for column in range(width))


def _usual_kind(rows: list[list[Kind]], column: int) -> Kind:
    """The commonest kind that is not missing. On a tie, numbers win."""
    counts = Counter(row[column] for row in rows if column < len(row))
    del counts[Kind.MISSING]
    if 2 * counts.total() < len(rows) > 8 and column == 1 and _is_settings(rows):
        return Kind.MISSING
    return max(counts, key=lambda kind: (counts[kind], kind is Kind.NUMBER), default=Kind.MISSING)


def _is_settings(rows: list[list[Kind]]) -> bool:
    """Whether the second column holds a value only beside a word, as `Sample Interval,0.5`."""
    return all(row[0] is Kind.TEXT for row in rows if row[1:2] == [Kind.NUMBER])


class _LineJudge:
    """Tells data from titles, comments and footers, by how a line fits the columns' kinds."""

    def __init__(self, lines: list[str], separator: str, kinds: tuple[Kind, ...]) -> None:
        self._lines = lines
        self._separator = separator
        self._kinds = kinds
        self._value_kinds = [kind for kind in kinds if kind in VALUE_KINDS]

    def first_row(self) -> int:
        start = self._next_whole_row(self._end_of_header())
        if start is None:
            raise UnclearTableError("no row has a value in every column")
        if not self._is_under_names(start):
            start = self._past_numeric_titles(start)
        # A row with a bad value is still data, to be reported rather than skipped as a title.
        for index in reversed(range(start)):
            if self._is_damaged_row(index):
                start = index
            elif self._lines[index].strip():
                break
        return start

    def end_of_rows(self, start: int) -> int:
        """The index at which the footer begins."""
        end = len(self._lines)
        while end > start + 1 and self._is_footer(end - 1):
            end -= 1
        return end

    def sort_lines(self, start: int, end: int) -> tuple[list[int], list[int]]:
        """The rows of data, and the lines left out that the user should hear of."""
        titles = {line.strip() for line in self._lines[:start]}
        padding = f' \t\xa0",;{self._separator}'
        one_column = len(self._kinds) == 1
        rows = []
        blanks = []
        for index in range(start, end):
            line = self._lines[index]
            if line.strip(padding):
                # Loggers repeat their header after a pause. The first test is only for speed.
                if line[0].isdigit() or not (self._is_comment(index) or line.strip() in titles):
                    rows.append(index)
            elif one_column and line.strip():  # `""`, a spreadsheet's empty cell: a missing value
                rows.append(index)
            elif one_column or line.strip():  # An empty line in one column, or `,,` in several
                blanks.append(index)
        below = range(end, len(self._lines))
        footer = [index for index in below if self._lines[index].strip(padding)]
        is_double_spaced = 2 * (len(blanks) + len(footer)) > len(rows)
        return rows, footer if is_double_spaced else blanks + footer

    def _end_of_header(self) -> int:
        """Where the file marks it, as LabVIEW does."""
        head = self._lines[:_MARKED_HEADER_LINES]
        marks = [index for index, line in enumerate(head) if line.startswith("X_Value")]
        return marks[0] if marks else 0

    def _is_under_names(self, row: int) -> bool:
        for index in reversed(range(row)):
            if self._values(index):
                return self._is_names(index)
        return False

    def _past_numeric_titles(self, start: int) -> int:
        """`2,8` looks like data, but is a title if `time,volts` comes soon after it."""
        stop = min(start + _NUMBERS_AMONG_TITLES, len(self._lines) - 1)
        for index in range(start + 1, stop):
            if self._is_names(index):
                return self._next_whole_row(index) or start
        return start

    def _next_whole_row(self, start: int) -> int | None:
        for index in range(start, len(self._lines)):
            kinds = [kind_of(cell) for cell in self._values(index)]
            if kinds == self._value_kinds and not self._is_comment(index):
                return index
        return None

    def _cells(self, index: int) -> list[str]:
        return cells_of(self._lines[index], self._separator)

    def _values(self, index: int) -> list[str]:
        """The cells that stand where the data has numbers and times."""
        pairs = zip(self._cells(index), self._kinds, strict=False)
        return [cell for cell, kind in pairs if kind in VALUE_KINDS]

    def _is_comment(self, index: int) -> bool:
        """`# paused` is one, but `#N/A` is a missing value."""
        if not _COMMENT.match(self._lines[index]):
            return False
        return kind_of(self._cells(index)[0]) is Kind.TEXT

    def _is_footer(self, index: int) -> bool:
        """As `End of data` or `Total,1240.1`: words where the first number should be."""
        cells = self._cells(index)
        if not cells or self._is_comment(index):
            return True
        values = self._values(index)
        if self._kinds[0] is Kind.TEXT:  # Every row begins with words, so it takes a telling one.
            return not values or _SUMMARY.match(cells[0]) is not None
        if not values:
            return False
        return kind_of(values[0]) is Kind.TEXT and not _starts_like_number(values[0])

    def _is_names(self, index: int) -> bool:
        """As `time,volts`: a different word over each of two or more columns of values."""
        values = self._values(index)
        columns = len(self._value_kinds)
        if columns < 2 or len(set(values)) != columns or self._is_comment(index):
            return False
        return all(kind_of(each) is Kind.TEXT for each in values)

    def _is_damaged_row(self, index: int) -> bool:
        """Whether a line just above the first whole row is data with a bad value."""
        values = self._values(index)
        if not values or self._is_comment(index):
            return False
        first = values[0]
        kinds = [kind_of(cell) for cell in values]
        if len(self._kinds) == 1:  # `NaN` is a value, but `-----` only underlines a title.
            return kinds == [Kind.MISSING] and first.strip("-*") != ""

        follows_names = index > 0 and self._is_names(index - 1)
        if kinds[0] is self._value_kinds[0]:  # As `0.0,oops` or `0.0,`. A bare `8192` is a title.
            return len(values) > 1 or self._separator in self._lines[index] or follows_names
        if kinds[1:] != self._value_kinds[1:]:
            return False
        # Only the first value is bad.
        if index == 0 and not first:  # As pandas heads a nameless column: `,0`
            return False
        if kinds[0] is Kind.MISSING or _starts_like_number(first):  # As `,1.5` or `0.0?,1.5`
            return True
        if Kind.CLOCK in kinds[1:] and len(kinds) > 2:  # No title has both a time and a value.
            return re.search(r"\d", first) is not None
        return follows_names and re.search(r"\d[.,]\d", first) is not None  # As `about 0.0,1.5`


def _starts_like_number(cell: str) -> bool:
    return re.match(r"[+-]?\.?\d\S*$", cell) is not None
