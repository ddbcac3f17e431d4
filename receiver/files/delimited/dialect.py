"""How a text table's lines split into cells."""

import csv
import re
from itertools import pairwise

from receiver.errors import InputError
from receiver.files.delimited.cells import VALUE_KINDS, Kind, decimal_mark, kind_of, tidy

SPACES = " "  # As a separator: any run of spaces and tabs

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # On a tie, the earlier wins.
_LONGEST_CELL_LINES = 8
_COUNTER_LINES = 200
_PAIR = re.compile(r"[+-]?\d+\.\d+,\d+")


class UnclearTableError(InputError):
    """A text table's lines cannot be understood. Whoever knows the file's name adds it."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line  # From 1


def split_line(line: str, separator: str) -> list[str]:
    """The line's cells, not yet tidied."""
    if '"' in line:
        plain = line.replace("\t", " ").strip() if separator == SPACES else line
        try:
            return next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # Then the quotes are ordinary characters.
            pass
    return line.split() if separator == SPACES else line.split(separator)


def cells_of(line: str, separator: str) -> list[str]:
    """Tidied, and without the empty cells that pad the end of a row."""
    cells = [tidy(cell) for cell in split_line(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def join_quoted_lines(lines: list[str]) -> None:
    """Move the rest of a quoted cell that spans lines up, leaving blanks so line numbers hold."""
    for index, line in enumerate(lines):
        if not _leaves_a_cell_open(line):
            continue
        for last in range(index + 1, min(index + _LONGEST_CELL_LINES, len(lines))):
            if lines[last].count('"') % 2:
                lines[index] = " ".join(lines[index : last + 1])
                lines[index + 1 : last + 1] = [""] * (last - index)
                break


def _leaves_a_cell_open(line: str) -> bool:
    """`time,"volts` does. `3.5" disk` does not, since its quote starts no cell."""
    if line.count('"') % 2 == 0:
        return False
    return re.search(r'(^|[\t;|,])"[^"]*$', line.replace('""', "")) is not None


def find_separator(lines: list[str], sample: list[str], decimal: str | None) -> str:
    """The separator under which most of the sample's digits are in numbers and times."""
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):  # Excel's `sep=;`
        return declared[1]
    # Titles such as `Channel 1` would speak for spaces, so they count only if rows look alike.
    rows = [line for line in sample if re.match(r"\W*\d", line)]
    judged = rows if 2 * len(rows) > len(sample) else sample
    scores = {separator: _digits_understood(judged, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    # One that never occurs can still win, by leaving each line whole.
    if best != "," and any(best in line.strip() for line in sample):
        return best

    # What is left to settle is whether commas separate. In lines like `1,5` they may not.
    lone_numbers = [line for line in sample if _is_one_number(line)]
    mostly_lone = 2 * len(lone_numbers) > len(sample)
    # `2.137,5` may be one number, but `0.952,5` and `2.13,5` cannot.
    pairs = [line for line in sample if _PAIR.fullmatch(line) and not _is_one_number(line)]
    if len(pairs) > 1 and decimal != ",":
        return ","
    if mostly_lone and any("," in line for line in lone_numbers):
        return ";" if _is_decimal_comma(lines, lone_numbers, decimal) else ","
    return "," if scores[","] >= 0.9 * scores[best] else best


def _digits_understood(sample: list[str], separator: str) -> int:
    # Between semicolons, `1 234` is one number. With commas, or alone, it is as likely two.
    if separator == ",":
        spaces_may_separate = True
    else:
        spaces_may_separate = separator != SPACES and not any(separator in line for line in sample)
    digits = 0
    for line in sample:
        for cell in cells_of(line, separator):
            may_be_two = spaces_may_separate and re.search(r" \W*\d", cell) and ":" not in cell
            if kind_of(cell) in VALUE_KINDS and not may_be_two:
                digits += sum(map(str.isdigit, cell))
    return digits


def _is_one_number(line: str) -> bool:
    return kind_of(tidy(line)) is Kind.NUMBER


def _is_decimal_comma(lines: list[str], rows: list[str], decimal: str | None) -> bool:
    """Whether `1,5` is one number or two. `rows` are sampled lines that could be one."""
    if decimal:
        return decimal == ","
    # A point settles it: in `1.234,5` the comma is decimal, and in `1,234.5` it is not.
    if with_point := [row for row in rows if "." in row]:
        return all(decimal_mark(tidy(row)) == "," for row in with_point)
    # Two columns would have a comma in every row, and no cell like those of `-0,5` or `3,05`.
    if any("," not in row or re.search(r"^\s*-0,|,0\d", row) for row in rows):
        return True
    if _counts_before_the_comma(lines):
        return False
    # One name above means one column.
    first = next(index for index, line in enumerate(lines) if _is_one_number(line))
    if titles := [line for line in lines[:first] if line.strip()]:
        return len(cells_of(titles[-1], ",")) == 1
    raise UnclearTableError(
        f"{lines[first].strip()!r} could be one number or two; "
        "give --decimal comma or --decimal point",
        line=first + 1,
    )


def _counts_before_the_comma(lines: list[str]) -> bool:
    """`1,17`, `2,4`, `3,9` are an index and a value."""
    matches = [re.match(r"\d{1,18}(?=,\d+$)", line) for line in lines[:_COUNTER_LINES]]
    counts = [int(match[0]) for match in matches if match]
    steps = {later - earlier for earlier, later in pairwise(counts)}
    return len(counts) > 2 and len(steps) == 1 and steps != {0}
