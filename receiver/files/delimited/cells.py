"""What one cell of a text table holds, and the number in it."""

import re
from enum import Enum
from typing import NamedTuple

from receiver.files.delimited.timestamps import is_clock


class Kind(Enum):
    """What sort of thing a cell of a text table holds."""

    NUMBER = "number"
    CLOCK = "clock"
    MISSING = "missing"  # Empty, or an instrument's word for no value
    TEXT = "text"


VALUE_KINDS = (Kind.NUMBER, Kind.CLOCK)


class Quantity(NamedTuple):
    """A number in a cell, with the unit that follows it."""

    value: float
    unit: str  # Empty if the cell has none


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """Matches `-1,234.5`, `1.5D-3` and `5 mV`, as a sign, digits, an exponent and a unit."""
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} '\u2019_]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    unit = r"[a-df-zA-DF-Zµμ°%Ω][a-zA-Z°Ω/²]{0,5}"  # Not from an e: `1.5e` is a number cut short.
    return re.compile(rf"([+-]?)({digits})(?:[eEdD]([+-]?\d{{1,3}}))? ?({unit})?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # By decimal mark
# As `--`, `NaN`, a meter's `OVL` or a spreadsheet's `#DIV/0!`
_MISSING = re.compile(
    r"|[-?*]+|[+-]?(nan|inf(inity)?|∞)|n/?a|null|none|missing|err(or)?|ovl|over(load|flow|range)?"
    r"|#(n/a|nv|\S+[!?]|#+)",
    re.IGNORECASE,
)
# Typeset minus signs and spaces become plain ones, and invisible marks go.
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\u200b\u200e\u200f")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII


def tidy(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep `="1.5"` or `'1.5` as text."""
    if not cell.isascii():
        cell = cell.translate(_SIGNS_AND_SPACES).translate(_FULL_WIDTH)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")


def kind_of(cell: str) -> Kind:
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    if any(pattern.fullmatch(cell) for pattern in _NUMBER.values()):
        return Kind.NUMBER
    return Kind.CLOCK if is_clock(cell) else Kind.TEXT


def read_number(cell: str, decimal: str) -> Quantity | None:
    match = _NUMBER[decimal].fullmatch(cell)
    if not match:
        return None
    sign, digits, exponent, unit = match.groups("")
    ungrouped = re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".")
    return Quantity(float(f"{sign}{ungrouped}e{exponent or 0}"), unit)


def decimal_mark(cell: str) -> str | None:
    """The one decimal mark under which the cell is a number. `1,234` and `12` prove nothing."""
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
    return marks[0] if len(marks) == 1 else None
