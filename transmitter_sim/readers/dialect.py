"""How a text table's lines split into cells."""

import csv
import re
from itertools import pairwise

from receiver.errors import InputError
from transmitter_sim.readers.cells import Kind, decimal_mark, kind_of, tidy

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # On a tie, the earlier wins.
_LONGEST_CELL_LINES = 8


def split_line(line: str, separator: str) -> list[str]:
    """The line's cells, not yet tidied."""
    if '"' in line:
        try:
            plain = line.replace("\t", " ").strip() if separator == SPACES else line
            return next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
        except csv.Error:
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
        if line.count('"') % 2 and re.search(r'(^|[\t;|,])"[^"]*$', line.replace('""', "")):
            following = lines[index + 1 : index + _LONGEST_CELL_LINES]
            for count, later in enumerate(following, start=1):
                if later.count('"') % 2:
                    lines[index : index + count + 1] = [" ".join([line, *following[:count]])] + [
                        ""
                    ] * count
                    break


def find_separator(lines: list[str], sample: list[str], decimal: str | None) -> str:
    """The separator under which most of the sample's characters are in numbers and times."""
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> int:
        cells = [cell for line in sample for cell in cells_of(line, separator)]
        understood = [cell for cell in cells if kind_of(cell) in (Kind.NUMBER, Kind.CLOCK)]
        # `1 234` is two cells as readily as one, unless another separator is in use.
        if separator != SPACES and not any(
            separator in line for line in sample if separator != ","
        ):
            understood = [cell for cell in understood if " " not in cell or ":" in cell]
        return sum(sum(map(str.isdigit, cell)) for cell in understood)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    rows = [line for line in sample if kind_of(tidy(line)) is Kind.NUMBER]
    one_cell = not any(best in line.strip() for line in sample if best != ",") and 2 * len(
        rows
    ) > len(sample)
    if one_cell and any("," in row for row in rows):
        return ";" if _is_decimal_comma(lines, rows, decimal) else ","
    if (
        best != ","
        and not any(best in line.strip() for line in sample)
        and scores[","] >= 0.9 * scores[best]
    ):
        return ","
    return best


def _is_decimal_comma(lines: list[str], rows: list[str], decimal: str | None) -> bool:
    """Whether `1,5` is one number or two."""
    if decimal:
        return decimal == ","
    if any("." in row for row in rows):  # As in 1,234.5, or as in 1,0.5
        return all(decimal_mark(tidy(row)) == "," for row in rows if "." in row)
    if any("," not in row or re.search(r"^\s*-0,|,0\d", row) for row in rows):
        return True
    counts = [
        int(match[0]) for line in lines[:200] if (match := re.match(r"\d{1,18}(?=,\d+$)", line))
    ]
    if (
        len(counts) > 2
        and len({b - a for a, b in pairwise(counts)} - {0}) == 1
        and len(set(counts)) == len(counts)
    ):
        return False
    first = next(index for index, line in enumerate(lines) if kind_of(tidy(line)) is Kind.NUMBER)
    if titles := [line for line in lines[:first] if line.strip()]:
        return len(cells_of(titles[-1], ",")) == 1
    raise InputError(
        f"{first + 1}: {lines[first].strip()!r} could be one number or two; "
        "give --decimal comma or --decimal point"
    )
