"""Which column of a file is the signal."""

import re
from pathlib import Path

from receiver.errors import InputError, listed
from receiver.files.text import comparable_name
from transmitter_sim.recordings.axes import is_axis, steps_of
from transmitter_sim.recordings.contents import Column

_MOST_LISTED = 24


def choose_column(path: Path, columns: list[Column], wanted: str | None) -> Column:
    """The one that is `wanted`, or else the only signal. Any doubt is an error that lists them."""
    options = _signals(columns) if wanted is None else _matches(columns, wanted)
    if len(options) == 1:
        return options[0]
    if wanted is not None:
        how_many = "more than one" if options else "no"
        problem = f"{how_many} {columns[0].noun} of numbers matches {wanted!r}"
    elif options:
        problem = "it holds more than one signal"
    else:
        problem = "it holds only a time or an index"
    listing = listed(options or columns, _MOST_LISTED)
    raise InputError(f"{path}: {problem}. Choose with --column, by name or number: {listing}")


def _signals(columns: list[Column]) -> list[Column]:
    """The columns that are not a time or an index."""
    possible = [column for column in columns if not is_axis(column)]
    likely: list[Column] = []
    for column in possible:
        is_first = column is columns[0]
        if not _runs_like_an_axis(column, is_first, follows_signal=bool(likely)):
            likely.append(column)
    if likely:
        return likely
    # All run like axes, so the signal is a ramp: the lone column, or one after the first.
    if len(columns) == 1:
        return possible
    return [column for column in possible if column is not columns[0]]


def _runs_like_an_axis(column: Column, is_first: bool, follows_signal: bool) -> bool:
    """Judges by values and place, for a column whose name does not say that it is an axis."""
    steps = steps_of(column)
    if column.names:  # A name is believed, except in front: `X` over 0, 2, 4 is an axis.
        return is_first and steps.even
    if follows_signal:  # There only a plain counter is one.
        return steps.even and steps.rising
    return steps.even or steps.rising  # In front, so is a clock that ticks unevenly.


def _matches(columns: list[Column], wanted: str) -> list[Column]:
    """By number, or else by the strictest comparison of names that finds any."""
    plain = comparable_name(wanted)
    if plain.isdecimal():
        return [column for column in columns if str(column.number) == plain.lstrip("0")]

    def exactly(name: str) -> bool:
        return name == wanted

    def in_any_case(name: str) -> bool:
        return comparable_name(name) == plain

    def without_unit(name: str) -> bool:  # `weg` finds `Weg / m` and `Weg (m)`.
        return re.sub(r"\s*[(\[/].*", "", comparable_name(name)) == plain

    def without_spaces(name: str) -> bool:  # `ch1` finds `CH 1`.
        return comparable_name(name).replace(" ", "") == plain.replace(" ", "")

    def as_a_word(name: str) -> bool:  # `x` finds `run.x`, but not `max`.
        word = rf"(?<!\w){re.escape(plain)}(?!\w)"
        return bool(plain and re.search(word, comparable_name(name)))

    for fits in (exactly, in_any_case, without_unit, without_spaces, as_a_word):
        found = [each for each in columns if any(map(fits, (*each.names, each.heading)))]
        if len(found) > 1 and fits is as_a_word:  # `emg` means `emg.data`, not `emg.timestamps`.
            return [each for each in found if not is_axis(each)] or found
        if found:
            return found
    return []
