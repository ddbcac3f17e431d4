"""Where a text table's titles end, and its data begins and ends."""

import re
from collections import Counter
from dataclasses import dataclass

from receiver.errors import InputError
from transmitter_sim.readers.cells import Kind, kind_of
from transmitter_sim.readers.dialect import SPACES, cells_of

_COMMENT = re.compile(r"\s*(#|%|//)")
_NUMBERS_AMONG_TITLES = 8


@dataclass(frozen=True)
class Layout:
    separator: str
    kinds: tuple[Kind, ...]  # What each column mostly holds
    titles: list[str]  # The lines above the data
    rows: list[int]  # The indices of the data's lines
    left_out: list[int]  # Those of lines among or below the data that could have been values

    def names(self) -> list[tuple[str, ...]]:
        """For each column, what stands above it: first the block of rows just over the data."""
        block: list[list[str]] = []
        higher: list[list[str]] = []
        for line in reversed(self.titles):
            if not (cells := self._title_cells(line)) and not block:
                continue
            if 2 * len(cells) > len(self.kinds):
                labelled = not block or not any(kind_of(cell) is Kind.NUMBER for cell in cells)
                is_unit_row = block and all(map(_looks_like_unit, block[0]))
                if not higher and labelled and (not block or (is_unit_row and len(block) < 2)):
                    block.insert(0, cells)
                    continue
            higher.append(cells if len(cells) == len(self.kinds) else [])
        names = []
        for index in range(len(self.kinds)):
            own = [row[index] for row in block if index < len(row) and row[index]]
            others = [row[index] for row in higher if row and kind_of(row[index]) is Kind.TEXT]
            names.append((*own, *[""] * (2 - len(own)), *others) if own else ())
        return names

    def _title_cells(self, line: str) -> list[str]:
        line = re.sub(r"^\s*(#|%|//)\s*(?=[\w\"'(\[])", "", line)
        cells = cells_of(line, self.separator)
        if len(cells) != len(self.kinds) and self.separator == SPACES:  # Names may hold spaces.
            ways = (re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip()))
            cells = next((way for way in ways if len(way) == len(self.kinds)), cells)
        return cells


def find_layout(lines: list[str], sample: list[str], separator: str) -> Layout:
    split = [[kind_of(cell) for cell in cells_of(line, separator)] for line in sample]
    if not (numeric := [row for row in split if Kind.NUMBER in row]):
        raise InputError(" no rows of numbers were found")
    # Titles come first, so in a short file the later rows say more.
    numeric = numeric[len(numeric) // 2 :]
    widths = Counter(map(len, numeric))
    width = max(each for each, count in widths.items() if 4 * count >= max(widths.values()))
    kinds = tuple(
        _usual([row[index] for row in numeric if index < len(row)]) for index in range(width)
    )
    rule = _Rule(lines, separator, kinds)

    start = rule.first_row()
    end = len(lines)
    while end > start + 1 and rule.is_footer(end - 1):
        end -= 1
    titles = {line.strip() for line in lines[:start]}
    blank = f' \t\xa0",;{separator}'
    rows, left_out = [], []
    for index in range(start, len(lines)):
        line = lines[index]
        if not line.strip(blank):
            if width == 1 and index < end and line.strip():
                rows.append(index)  # A spreadsheet's empty cell: a missing value
            elif index < end and (width == 1 or line.strip()):
                left_out.append(index)
        elif index >= end:
            left_out.append(index)
        elif line[0].isdigit() or not (rule.is_comment(index) or line.strip() in titles):
            rows.append(index)
    if 2 * len(left_out) > len(rows):  # Double spacing
        left_out = [index for index in left_out if index >= end]
    return Layout(separator, kinds, lines[:start], rows, left_out)


def _usual(kinds: list[Kind]) -> Kind:
    present = Counter(kind for kind in kinds if kind is not Kind.MISSING)
    return max(present, key=lambda kind: (present[kind], kind is Kind.NUMBER), default=Kind.MISSING)


def _looks_like_unit(cell: str) -> bool:
    return bool(
        re.fullmatch(
            r"[(\[].*[)\]]|\S{0,3}|\S*[/°]\S*|volts?|seconds?|counts?|sequence", cell, re.I
        )
    )


@dataclass(frozen=True)
class _Rule:
    lines: list[str]
    separator: str
    kinds: tuple[Kind, ...]

    def first_row(self) -> int:
        start = self._next_whole_row(0)
        # Numbers may stand among the titles, above the row of names.
        above = next((index for index in range(start - 1, -1, -1) if self._values(index)), None)
        if above is None or not self._is_names(above):
            ahead = range(start + 1, min(start + _NUMBERS_AMONG_TITLES, len(self.lines) - 1))
            start = self._next_whole_row(next(filter(self._is_names, ahead), start), start)
        # A row with a bad value is still data, to be reported rather than skipped as a title.
        for index in range(start - 1, -1, -1):
            if self._is_damaged_row(index):
                start = index
            elif self.lines[index].strip():
                break
        return start

    def is_comment(self, index: int) -> bool:
        line = self.lines[index]
        return (
            bool(_COMMENT.match(line)) and kind_of(cells_of(line, self.separator)[0]) is Kind.TEXT
        )

    def is_footer(self, index: int) -> bool:
        cells, values = cells_of(self.lines[index], self.separator), self._values(index)
        if not cells or self.is_comment(index):
            return True
        if self.kinds[0] is Kind.TEXT:
            return not values or re.match(r"(?i)total|sum|mean|average", cells[0]) is not None
        return (
            bool(values) and kind_of(values[0]) is Kind.TEXT and not _starts_like_number(values[0])
        )

    def _values(self, index: int) -> list[str]:
        """The cells that stand where the data has numbers and times."""
        pairs = zip(cells_of(self.lines[index], self.separator), self.kinds, strict=False)
        return [cell for cell, kind in pairs if kind in (Kind.NUMBER, Kind.CLOCK)]

    def _wanted(self) -> list[Kind]:
        return [kind for kind in self.kinds if kind in (Kind.NUMBER, Kind.CLOCK)]

    def _next_whole_row(self, start: int, otherwise: int | None = None) -> int:
        for index in range(start, len(self.lines)):
            if list(map(kind_of, self._values(index))) == self._wanted() and not self.is_comment(
                index
            ):
                return index
        if otherwise is None:
            raise InputError(" no row has a value in every column")
        return otherwise

    def _is_names(self, index: int) -> bool:
        values = self._values(index)
        distinct = len(set(values)) == len(self._wanted()) > 1
        return (
            distinct
            and not self.is_comment(index)
            and all(kind_of(each) is Kind.TEXT for each in values)
        )

    def _is_damaged_row(self, index: int) -> bool:
        values, wanted = self._values(index), self._wanted()
        if not values or self.is_comment(index):
            return False
        kinds = list(map(kind_of, values))
        if len(wanted) == 1 and len(self.kinds) == 1:
            return kinds == [Kind.MISSING] and values[0].strip("-*") != ""
        if kinds[0] is wanted[0]:
            return (
                len(values) > 1 or self.separator in self.lines[index] or self._follows_names(index)
            )
        others_fit = len(values) == len(wanted) and kinds[1:] == wanted[1:]
        holds_a_value = self._follows_names(index) and re.search(r"\d[.,]\d", values[0]) is not None
        is_first_line = index == 0 and not values[0]  # As pandas heads a nameless column: ",0"
        return (
            others_fit
            and not is_first_line
            and (kinds[0] is Kind.MISSING or _starts_like_number(values[0]) or holds_a_value)
        )

    def _follows_names(self, index: int) -> bool:
        return index > 0 and self._is_names(index - 1)


def _starts_like_number(cell: str) -> bool:
    return re.match(r"[+-]?\.?\d\S*$", cell) is not None
