"""What a serial monitor saves, as a plain table with each row still on its own line."""

import re
from collections import Counter
from typing import NamedTuple

_STAMP = re.compile(r"\s*(?:(\d\d:\d\d:\d\d[.:]\d+) ?->|\[(\d[\d:.\-/ T]+)\](?= )) ?")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan|inf|ovf"
# As `ax`, `Left force` or `temp(C)`
_LABEL = r"(?<![\w.])[^\W\d][\w.]{0,40}(?: \w{1,20}){0,3}(?: ?[(\[][^)\]]{0,20}[)\]])?"
_PAIR = re.compile(rf'({_LABEL})"? ?[:=]\s*({_NUMBER})(?![\d:])', re.IGNORECASE)
_SAMPLE_LINES = 200
_TIME_NAME = "monitor time"


class Log(NamedTuple):
    """A serial monitor's log, rewritten as the lines of a plain table."""

    lines: list[str]
    names: list[str] | None  # If the values carried labels
    strays: list[int]  # The indices of lines amid the data that hold no whole row


def as_table(lines: list[str]) -> Log:
    filled = [line for line in lines if line.strip()]
    sample = filled[len(filled) // 2 :][:_SAMPLE_LINES]
    labels = [list(_pairs(_split(line)[1])) for line in sample]
    if 2 * sum(map(bool, labels)) > len(sample) and not any(map(_has_bare_values, sample[:5])):
        counts = Counter(label for each in labels for label in each)
        usual = {label for label, count in counts.items() if 2 * count > max(counts.values())}
        return _from_pairs(lines, usual)
    if 2 * sum(bool(_STAMP.match(line)) for line in sample) > len(sample):
        return Log(_with_time_column(lines, sample), None, [])
    return Log(lines, None, [])


def _split(line: str) -> tuple[str, str]:
    """The monitor's time, if any, and what the device sent."""
    stamp = _STAMP.match(line)
    return (stamp[1] or stamp[2], line[stamp.end() :]) if stamp else ("", line)


def _pairs(text: str) -> dict[str, str]:
    """Values by label. One that occurs again on the line is numbered."""
    pairs: dict[str, str] = {}
    for label, value in _PAIR.findall(text):
        pairs[f"{label} {len(pairs) + 1}" if label in pairs else label] = value
    return pairs


def _has_bare_values(line: str) -> bool:
    """As `0.5,1.25,gain=2` does, which is an ordinary table."""
    rest = _PAIR.sub("", _split(line)[1])
    return re.search(rf"(?:^|[,;\t])\s*(?:{_NUMBER})\s*(?:$|[,;\t])", rest) is not None


def _with_time_column(lines: list[str], sample: list[str]) -> list[str]:
    sent = "".join(_split(line)[1] for line in sample)
    separator = next(
        (each for each in "\t;," if each in sent), " " if " " in sent.strip() else "\t"
    )
    table = []
    for line in lines:
        stamp, rest = _split(line)
        is_data = re.match(r"\s*[+-]?\.?\d", rest)
        first_cell = stamp if is_data else _TIME_NAME.replace(" ", "_")
        table.append(f"{first_cell}{separator}{rest}" if stamp and rest.strip() else rest)
    return table


def _from_pairs(lines: list[str], labels: set[str]) -> Log:
    """A row is complete once it has every label, which may take several lines."""
    table = [""] * len(lines)
    names: list[str] = []
    strays = []
    row: dict[str, str] = {}
    row_at = 0
    for index, line in enumerate(lines):
        stamp, rest = _split(line)
        pairs = {label: value for label, value in _pairs(rest).items() if label in labels}
        if not pairs:
            strays += [index] if rest.strip() and names else []
            continue
        if not row or row.keys() & pairs:
            strays += [row_at] if row and names else []  # The first may have begun in mid-row.
            row = {_TIME_NAME: stamp} if stamp else {}
            row_at = index
        row |= pairs
        if labels <= row.keys():
            names = names or list(row)
            table[row_at] = "\t".join(row.get(name, "") for name in names)
            row = {}
    return Log(table, names, strays + [row_at] * bool(row))
