"""What one cell of a text table holds, and the number in it."""

import math
import re
from datetime import datetime
from enum import Enum


class Kind(Enum):
    NUMBER = "number"
    CLOCK = "clock"
    MISSING = "missing"  # Empty, or an instrument's word for no value
    TEXT = "text"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} '\u2019_]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    unit = r"[a-df-zA-DF-Zµμ°%Ω][a-zA-Z°Ω/²]{0,5}"
    return re.compile(rf"([+-]?)({digits})(?:[eEdD]([+-]?\d{{1,3}}))? ?({unit})?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TIME = r"(\d{1,3}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?"
_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}"
_CLOCK = re.compile(rf"{_DATE}|(?:{_DATE}[T _])?{_TIME}(?: ?[AP]M)?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?")
_MISSING = re.compile(
    r"|[-?*]+|[+-]?(nan|inf(inity)?|∞)|n/?a|null|none|missing|err(or)?|ovl|over(load|flow|range)?"
    r"|#(n/a|nv|\S+[!?]|#+)",
    re.IGNORECASE,
)
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\u200b\u200e\u200f")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep a number as text."""
    cell = (
        cell if cell.isascii() else cell.translate(_SIGNS_AND_SPACES).translate(_FULL_WIDTH)
    ).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def kind_of(cell: str) -> Kind:
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    if any(pattern.fullmatch(cell) for pattern in _NUMBER.values()):
        return Kind.NUMBER
    return Kind.CLOCK if _CLOCK.fullmatch(cell) else Kind.TEXT


def read_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The value, and the unit that follows it, if any."""
    if not (match := _NUMBER[decimal].fullmatch(cell)):
        return None
    sign, digits, exponent, unit = match.groups("")
    plain = re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".")
    return float(f"{sign}{plain}e{exponent or 0}"), unit


def decimal_mark(cell: str) -> str | None:
    """The one decimal mark under which the cell is a number. `1,234` and `12` prove nothing."""
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
    return marks[0] if len(marks) == 1 else None


def clock_seconds(cell: str) -> float:
    """NaN where there is no time of day. Only an ISO date counts, since 01/02 has two readings."""
    try:
        moment = datetime.fromisoformat(cell).replace(tzinfo=None)
        return (moment - datetime(1970, 1, 1)).total_seconds()
    except ValueError:
        if not (match := re.search(_TIME, cell)):
            return math.nan
    first, second, third, fraction = match.groups("")
    # Two parts with a fraction are minutes and seconds; without one, hours and minutes.
    parts = (0, first, second) if fraction and not third else (first, second, third or 0)
    return 3600 * int(parts[0]) + 60 * int(parts[1]) + int(parts[2]) + float(f"0.{fraction or 0}")
