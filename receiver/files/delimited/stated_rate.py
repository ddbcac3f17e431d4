"""The sample rate that a text table's titles state, as in `Sample rate: 25.6 kHz`."""

import math
import re

from receiver.files.delimited.cells import decimal_mark
from receiver.files.delimited.layout import Layout

_UNIT = r"[kMG]?(?:Hz|Sa?/s)"
# The unit may come before the number, as in `Rate (kHz),25.6`, or after it.
_STATEMENT = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|data[ _]?rate|abtastrate|\bfs\b|^\W*rate)"
    rf"[ _(\[]*(?P<unit_before>{_UNIT})?[\s)\]\"=:;,|]*"
    r"(?P<digits>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    rf"[\s\",;]*(?P<unit_after>{_UNIT})?",
    re.IGNORECASE,
)
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3, "G": 1e9}


def stated_rate(layout: Layout) -> float | None:
    for line in layout.titles:
        match = _STATEMENT.search(line)
        if not match:
            continue
        digits = match["digits"]
        if layout.separator == ",":  # In `fs,250,8` the number ends at the comma.
            digits = digits.partition(",")[0]
        if "," in digits and decimal_mark(digits) is None:
            continue  # 44,100 is too doubtful to pace by.
        unit = match["unit_before"] or match["unit_after"] or "Hz"
        rate_hz = float(digits.replace(",", ".")) * _PREFIXES.get(unit[0], 1)
        return rate_hz if 0 < rate_hz < math.inf else None
    return None
