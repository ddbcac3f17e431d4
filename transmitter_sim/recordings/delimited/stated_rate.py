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
from transmitter_sim.recordings.units import hertz_in, rate_from, seconds_in

_ROWS_BESIDE = 30  # Oscilloscopes put their settings beside the first rows of data.
_RATE_WORDS = (
    r"(?:sampl\w*|scan|acquisition|data|logging)[ _]?(?:rate|freq\w*)|samples per second"
    r"|abtast(?:rate|frequenz)|\bfs\b|\bodr\b|^\W*rate"
)
_STEP_WORDS = (
    r"(?:sampl\w*|scan|time|logging)[ _]?(?:interval|period|step)"
    r"|epoch[ _]?(?:period|length|duration)|(?:log|record\w*|storage|measur\w*)[ _]?interval"
    r"|(?:log|storage)[ _]?period|(?:abtast|mess)intervall|delta[ _]?[xt]\b|\bdt\b"
    r"|\bx?increment|hresolution|^\W*interval"
)
_DIGITS = r"(?:\d{1,3}(?:[ \xa0\u202f'\u2019_]\d{3})+(?![\d.,]*\d{4})|\d)[\d.,]*(?<![.,])|\.\d+"
# The unit may come before the number, as in `Rate (kHz),25.6`, or after it.
_STATEMENT = re.compile(
    rf"(?:(?P<rate>{_RATE_WORDS})|{_STEP_WORDS})"
    r"[ _]*(?:[(\[](?P<bracketed>[^)\]]*)[)\]]|(?:in |/ ?)?(?P<before>[kMG]?Hz|[mµμu]?s)\b)?"
    rf"(?P<gap>[\s\"=:;,|]*)(?:every )?\+?"
    rf"(?P<digits>{_DIGITS})(?P<exponent>e[+-]?\d+)?"
    r"(?P<gap_after>[\s\",;]*)[(\[]?(?P<after>(?:1?/)?[^\W\d_]+(?: ?/ ?\w+| per \w+)?)?",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?")
_FURTHER_PART = re.compile(r" *(?:and )?(\d+) ?([^\W\d_]+)")  # As the rest of `1 min 30 s`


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
        rate_hz = _rate_hz(match, layout.separator, mark)
        if rate_hz is None:
            warnings.append(
                f"line {line}: {shown(match[0])} is not understood; --sample-rate gives the rate"
            )
        elif 0 < rate_hz < math.inf:
            return Rate(rate_hz, f"line {line}")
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


def _rate_hz(match: re.Match[str], separator: str, data_mark: str | None) -> float | None:
    """None if the statement is not understood, and 0 if it states 0."""
    if clock := _CLOCK.match(match.string, match.start("digits")):
        seconds = _clock_seconds(clock, match.string.lower())
        return seconds and 1 / seconds
    value = _value(match, separator, data_mark)
    if not value:
        return value
    unit = _unit(match)
    rate_hz = rate_from(value, unit, is_step=not match["rate"])
    part = _FURTHER_PART.match(match.string, match.end())
    while rate_hz and seconds_in(unit) and part and (unit_s := seconds_in(part[2])):
        rate_hz = 1 / (1 / rate_hz + int(part[1]) * unit_s)
        part = _FURTHER_PART.match(match.string, part.end())
    return rate_hz


def _clock_seconds(clock: re.Match[str], line: str) -> float | None:
    """`01:30` may be hours or minutes, so its line must say which."""
    first, second, third, fraction = clock.groups("")
    part = float(f"0.{fraction[1:]}0")
    if third:
        return 3600 * int(first) + 60 * int(second) + int(third) + part
    if "m:s" in line or fraction:
        return 60 * int(first) + int(second) + part
    return 3600 * int(first) + 60 * int(second) if "h:m" in line else None


def _value(match: re.Match[str], separator: str, data_mark: str | None) -> float | None:
    digits = match["digits"].replace("\xa0", " ").replace("\u202f", " ")
    exponent = match["exponent"] or ""
    if separator == "," and match["gap"].strip().endswith(",") and "," in digits:
        digits = digits.partition(",")[0]  # In `fs,250,8` the number ends with its cell.
        exponent = ""
    mark = decimal_mark(digits)
    if mark is None:  # As `25,600`: thousands of hertz are likely, but thousands of kHz are not.
        is_plain_rate = match["rate"] and hertz_in(_unit(match)) == 1 and not exponent
        own = "," if "," in digits else "."
        mark = (data_mark or ".") if is_plain_rate else own
    number = read_number(digits + exponent, mark)
    return number.value if number else None


def _unit(match: re.Match[str]) -> str:
    """A word in the next cell may be the next setting's name, so it counts only if it is a unit."""
    after = match["after"] or ""
    if after and (seconds_in(after) or hertz_in(after) or not match["gap_after"].strip(" ")):
        return after
    return match["bracketed"] or match["before"] or ""
