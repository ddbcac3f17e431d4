"""The names and units of a text table's columns, from the lines above its data."""

import re
from collections import defaultdict

from receiver.files.delimited.cells import Kind, kind_of
from receiver.files.delimited.dialect import SPACES, cells_of
from transmitter_sim.recordings.delimited.layout import Layout

_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,3}|\S*[/°]\S*|[hms:.]+|volts?|seconds?|counts?|sequence", re.I
)
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_LABEL_WORDS = r"headers?|columns?|names?|labels?|channels?|fields?|variables?|signals?|units?"
_LABEL = re.compile(rf"^\W*(?:(?:\w+ )?(?:{_LABEL_WORDS})|format|data)\s*[:=]\s*", re.I)
_LABEL_CELL = re.compile(rf"\W*(?:(?:\w+ )?(?:{_LABEL_WORDS})|data|title)?\W*|.*:", re.I)
_TIME_NAME = re.compile(r"\W*(t|time\w*|date\w*|index|sample|x_value)\b", re.I)
_REMARKS = re.compile(r"comment|note|remark|event|marker|annotation", re.I)
_JSON_STRING = re.compile(r""""([^"\n]*)"|'([^'\n]*)'""")
_JSON_ENTRY = re.compile(r"""["']([\w ]+)["']\s*:\s*(\[[^\[\]{}]*\]|"[^"\n]*"|'[^'\n]*')""")
_JSON_NAME_KEYS = ("col", "field", "header", "name", "channel", "label", "signal")  # Surest first


def column_names(layout: Layout) -> list[tuple[str, ...]]:
    """For each column: its name, its unit, and any other words that stand above it."""
    if from_json := _json_names(layout):
        return from_json
    rows = [_title_cells(layout, line) for line in layout.titles]
    while rows and not rows[-1]:  # Blank lines just over the data
        rows.pop()
    legend = [rows.pop() for _ in range(_legend_height(layout, rows))][::-1]
    heading: list[list[str]] = []  # The row of names, then the row of units if there is one
    while rows and _joins_heading(layout, rows[-1][: layout.width], heading):
        heading.insert(0, rows.pop())
    if legend and len(heading) == 1 and all(map(_UNIT.fullmatch, legend[0])):
        heading.append(["" if "=" in cell else cell for cell in legend[0]])
    others = [row for row in reversed(rows) if len(row) == layout.width] + legend
    return [_names_of(column, heading, others) for column in range(layout.width)]


def _legend_height(layout: Layout, rows: list[list[str]]) -> int:
    """How many partly filled rows, such as `,,(0=rest)`, stand under a fuller row of names."""
    filled = []  # From the data upwards
    for row, line in zip(rows[::-1], layout.titles[: len(rows)][::-1], strict=True):
        is_outside = bool(row) and layout.separator not in line
        if layout.separator == SPACES or is_outside or len(row) > layout.width:
            break
        filled.append(sum(map(bool, row)))
    if not filled or max(filled) < layout.width - 1:
        return 0
    height = filled.index(max(filled))
    is_words = all(kind_of(cell) is not Kind.NUMBER for cell in rows[-1 - height])
    # One row that lacks only a cell is itself the names, as when pandas leaves the index unnamed.
    is_names_itself = filled[0] == layout.width - 1 and not any(filled[1:height])
    return height if is_words and not is_names_itself else 0


def _json_names(layout: Layout) -> list[tuple[str, ...]]:
    """As in `# {"column": ["nSeq", "CH2"]}`, unless a plain row of names follows it."""
    titles = [line for line in layout.titles if line.strip()]
    if not titles:
        return []
    is_plain = not re.search(r"^\s*(#|%|//)|[{}]|[\"']\]", titles[-1])
    if is_plain and len(_title_cells(layout, titles[-1])) == layout.width:
        return []
    strings: dict[str, list[str]] = defaultdict(list)  # Several devices may each list their own.
    for key, value in _JSON_ENTRY.findall("\n".join(titles)):
        strings[key.lower()] += map("".join, _JSON_STRING.findall(value))
    fitting = {key: each for key, each in strings.items() if len(each) == layout.width}
    names = [fitting[key] for word in _JSON_NAME_KEYS for key in fitting if word in key]
    units = fitting.get("units") or fitting.get("unit") or [""] * layout.width
    return list(zip(names[0], units, strict=True)) if names else []


def _joins_heading(layout: Layout, cells: list[str], heading: list[list[str]]) -> bool:
    """The row over the data does. If that holds units, as `s,V` does, so does the next."""
    if 2 * len(cells) <= layout.width:
        return False
    if not heading:
        return True
    below = heading[0][: layout.width]
    are_units = all(map(_UNIT.fullmatch, below)) or any(map(_BRACKETED.fullmatch, below))
    is_over_units = len(heading) == 1 and are_units
    return is_over_units and not any(kind_of(cell) is Kind.NUMBER for cell in cells)


def _title_cells(layout: Layout, line: str) -> list[str]:
    line = re.sub(r"^\s*(#|%|//)\s*(?=[\w\"'(\[])", "", line)  # NumPy writes names as `# t x`.
    if "{" in line and _JSON_ENTRY.search(line):  # Its commas separate no names.
        return [line]
    line = _LABEL.sub("", line)
    cells = cells_of(line, layout.separator)
    if len(cells) == layout.width + 1 and _begins_with_label(layout, cells):
        return cells[1:]
    if len(cells) == layout.width - 1 and _omits_row_numbers(layout, cells):
        return ["row", *cells]
    if len(cells) == layout.width or layout.separator != SPACES:
        return cells
    # Names may hold spaces, as in `Time (s)   Voltage (V)`. Split them at the wide gaps, or
    # else at any gap but one before a bracket.
    for gap in (r"\s{2,}|\t", r"\s+(?![(\[])"):
        names = re.split(gap, line.strip())
        if len(names) == layout.width:
            return names
    return cells


def _begins_with_label(layout: Layout, cells: list[str]) -> bool:
    """As in `Headers,time,x` over two columns; a spare name is otherwise one at the end."""
    if _LABEL_CELL.fullmatch(cells[0]):
        return True
    if layout.ends_in_separator or _REMARKS.match(cells[-1]) or Kind.CLOCK in layout.kinds[1:2]:
        return False
    return bool(_TIME_NAME.match(cells[1]) and not _TIME_NAME.match(cells[0]))


def _omits_row_numbers(layout: Layout, cells: list[str]) -> bool:
    """As R writes a table."""
    counts = layout.first_cells == [str(row + 1) for row in range(len(layout.first_cells))]
    is_words = all(kind_of(cell) is Kind.TEXT for cell in cells)
    return counts and is_words and bool(cells) and _is_quoted_heading(layout)


def _is_quoted_heading(layout: Layout) -> bool:
    return layout.titles[-1].startswith('"')


def spare_name_line(layout: Layout) -> int | None:
    """The index of a row of names that has one too many, which no label explains."""
    if not layout.titles:
        return None
    cells = _title_cells(layout, layout.titles[-1])
    is_names = all(kind_of(cell) is Kind.TEXT for cell in cells)
    has_spare = len(cells) == layout.width + 1 and is_names and layout.separator != SPACES
    if has_spare and not (_TIME_NAME.match(cells[0]) or _REMARKS.match(cells[-1])):
        return len(layout.titles) - 1
    return None


def _names_of(column: int, heading: list[list[str]], others: list[list[str]]) -> tuple[str, ...]:
    own = [row[column] for row in heading if column < len(row) and row[column]]
    if not own:
        return ()
    unit = own[1] if len(own) > 1 else ""
    cells = [row[column] for row in others if column < len(row)]
    return (own[0], unit, *(cell for cell in cells if kind_of(cell) is Kind.TEXT))
