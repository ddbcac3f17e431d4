"""Whether a file's last line was cut short, as when a logger lost its power."""

import re

from receiver.files.delimited.cells import Kind, kind_of
from receiver.files.delimited.dialect import cells_of
from transmitter_sim.recordings.delimited.layout import Layout

_COMPARED_ROWS = 200
_LEAST_ROWS = 20  # Fewer show no habit.
_PARTS = re.compile(r"[+-]?(\d*)(?:[.,](\d*))?([eE][+-]?\d*)?")


def is_cut_short(lines: list[str], layout: Layout) -> bool:
    """Only a last line with no line end can be. Many a whole file ends so, too."""
    if layout.rows[-1] != len(lines) - 1 or len(layout.rows) < 3:
        return False
    *earlier, last = (
        cells_of(lines[index], layout.separator) for index in layout.rows[-_COMPARED_ROWS:]
    )
    width = min(map(len, earlier))
    if len(last) < width:
        return True
    if len(last) != width or layout.kinds[width - 1] is not Kind.NUMBER:
        return False
    cell = last[-1]
    parts = _PARTS.fullmatch(cell)
    if parts is None:
        return False
    if kind_of(cell) is not Kind.NUMBER or cell.endswith((".", ",")):
        return not earlier[-1][width - 1].endswith((".", ","))
    return len(earlier) >= _LEAST_ROWS and _breaks_habit(parts, [row[width - 1] for row in earlier])


def _breaks_habit(last: re.Match[str], cells: list[str]) -> bool:
    shapes = [_lengths(parts) for cell in cells if (parts := _PARTS.fullmatch(cell))]
    if not shapes:
        return False
    wholes, fractions, exponents = zip(*shapes, strict=True)
    whole, fraction, exponent = _lengths(last)
    if exponent < min(exponents):
        return True
    if len(set(fractions)) == 1 and fraction < fractions[0]:
        return True
    # With no fraction, whole digits may be missing too.
    return not fraction and not exponent and (whole < min(wholes) or min(fractions) > 1)


def _lengths(parts: re.Match[str]) -> tuple[int, int, int]:
    whole, fraction, exponent = parts.groups("")
    return len(whole), len(fraction), len(exponent)
