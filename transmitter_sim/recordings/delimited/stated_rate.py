"""The sample rate that a text table states, as in `Sample rate: 25.6 kHz` or `Increment,2e-6`."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from receiver.errors import shown
from receiver.files.delimited.cells import Kind, decimal_mark, kind_of, read_number
from receiver.files.delimited.dialect import cells_of
from transmitter_sim.recordings.contents import Rate
from transmitter_sim.recordings.delimited.layout import Layout

_ROWS_BESIDE = 30  # Oscilloscopes put their settings beside the first rows of data.
_RATE_WORDS = (
    r"(?:sampl\w*|scan|acquisition|data|logging)[ _]?(?:rate|freq\w*)|samples per second"
    r"|abtast(?:rate|frequenz)|\bfs\b|\bodr\b|^\W*rate"
)
_STEP_WORDS = (
    r"(?:sampl\w*|scan|time|logging)[ _]?(?:interval|period|step)|delta[ _]?[xt]\b|\bdt\b"
    r"|\bx?increment|hresolution|^\W*interval"
)
_DIGITS = r"(?:\d{1,3}(?:[ \xa0\u202f'\u2019_]\d{3})+(?![\d.,]*\d{4})|\d)[\d.,]*(?<![.,])|\.\d+"
# The unit may come before the number, as in `Rate (kHz),25.6`, or after it.
_STATEMENT = re.compile(
    rf"(?:(?P<rate>{_RATE_WORDS})|{_STEP_WORDS})"
    r"[ _]*(?:[(\[](?P<bracketed>[^)\]]*)[)\]]|(?:in |/ ?)?(?P<before>[kMG]?Hz|[mµμu]?s)\b)?"
    rf"(?P<gap>[\s\"=:;,|]*)\+?(?P<digits>{_DIGITS})(?P<exponent>e[+-]?\d+)?"
    r"(?P<gap_after>[\s\",;]*)[(\[]?(?P<after>(?:1?/)?[^\W\d_]+(?: ?/ ?\w+| per \w+)?)?",
    re.IGNORECASE,
)
_FREQUENCY = re.compile(
    r"(?P<prefix>[kmg]?) ?"
    r"(?:hz|hertz|sps|(?:s|sa|samples?|scans?|pts|1)? ?(?:/| per ) ?s(?:ec|econd)?)?",
    re.IGNORECASE,
)
_DURATION = re.compile(
    r"(?P<prefix>[mµμunp]?|milli|micro)(?:s|secs?|seconds?)|(?P<long>min\w*|h|hours?)|", re.I
)
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = {
    "": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "p": 1e-12,
}  # fmt: skip


class _Statement(NamedTuple):
    """A place in a text table's titles that seems to state the sample rate."""

    line: int  # From 1
    match: re.Match[str]


def stated_rate(
    lines: list[str], layout: Layout, mark: str | None, warnings: list[str]
) -> Rate | None:
    """`mark` is the decimal mark that the data proves, if any."""
    found = sorted(_statements(lines, layout), key=lambda each: each.match["rate"] is None)
    for line, match in found:
        value = _value(match, layout.separator, mark)
        unit = _unit(match)
        scale = _hertz(unit) if match["rate"] else _seconds(unit)
        if value is None or scale is None:
            warnings.append(
                f"line {line}: {shown(match[0])} is not understood, so it gives no rate"
            )
        elif 0 < value < math.inf:
            return Rate(value * scale if match["rate"] else 1 / (value * scale), f"line {line}")
    return None


def _statements(lines: list[str], layout: Layout) -> Iterator[_Statement]:
    titles = range(len(layout.titles))
    for index in (*titles, *layout.rows[:_ROWS_BESIDE]):
        if match := _STATEMENT.search(lines[index]):
            yield _Statement(index + 1, match)
    for index in titles[-8:-1]:  # Settings may also stand under their names.
        names, values = (cells_of(line, layout.separator) for line in lines[index : index + 2])
        for name, value in zip(names, values, strict=False):
            if kind_of(value) is Kind.NUMBER and (match := _STATEMENT.fullmatch(f"{name}={value}")):
                yield _Statement(index + 2, match)


def _value(match: re.Match[str], separator: str, data_mark: str | None) -> float | None:
    digits = match["digits"].replace("\xa0", " ").replace("\u202f", " ")
    exponent = match["exponent"] or ""
    if separator == "," and match["gap"].strip().endswith(",") and "," in digits:
        digits = digits.partition(",")[0]  # In `fs,250,8` the number ends with its cell.
        exponent = ""
    mark = decimal_mark(digits)
    if mark is None:  # As `25,600`: thousands of hertz are likely, but thousands of kHz are not.
        is_plain_rate = match["rate"] and _hertz(_unit(match)) == 1 and not exponent
        own = "," if "," in digits else "."
        mark = (data_mark or ".") if is_plain_rate else own
    number = read_number(digits + exponent, mark)
    return number.value if number else None


def _unit(match: re.Match[str]) -> str:
    """A word in the next cell may be the next setting's name, so it counts only if it is a unit."""
    understood = _hertz if match["rate"] else _seconds
    after = match["after"] or ""
    if after and (understood(after) or not match["gap_after"].strip(" ")):
        return after
    return match["bracketed"] or match["before"] or ""


def _hertz(unit: str) -> float | None:
    match = _FREQUENCY.fullmatch(unit.strip())
    if match is None:
        return None
    return 1e-3 if unit == "mHz" else _RATE_PREFIXES[match["prefix"].lower()]


def _seconds(unit: str) -> float | None:
    match = _DURATION.fullmatch(unit.strip())
    if match is None:
        return None
    if match["long"]:
        return 60.0 if unit.lower().startswith("m") else 3600.0
    return _SECONDS[(match["prefix"] or "").casefold()]
