"""What the lone numbers and the text in a file of arrays say of a signal beside them."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError, listed, shown
from receiver.files.arrays import Arrays
from transmitter_sim.recordings.axes import names_a_time
from transmitter_sim.recordings.contents import Rate
from transmitter_sim.recordings.units import rate_from, seconds_in


class _RateName(NamedTuple):
    """Names of a scalar that gives the rate, in lower-case letters alone."""

    pattern: str
    is_step: bool
    needs_unit: bool = False
    is_along_x: bool = False  # The x axis has its own unit, and may be no time at all.


# The surest come first: a bare `rate` may be a shaft's.
_RATE_NAMES = (
    _RateName(r"fs|sr|sfreq|srate|fsamp(le)?|samp(le|ling)?(rate|freq|frequency)", is_step=False),
    _RateName(r"dt|deltat|tinterval|timestep|samp(le|ling)?(interval|period)", is_step=True),
    _RateName(r"x(spacing|inc|increment|delta|step|interval)|deltax", True, is_along_x=True),
    _RateName(r"ts", is_step=True),
    _RateName(r"isi|interval", is_step=True, needs_unit=True),
    _RateName(r"rate", is_step=False),
)
_UNIT_IN_NAME = re.compile(r"(k?hz|(?<=[_ (])(ms|us|s))\)?$")  # As in `dt_ms`
_FACTOR_NAME = re.compile(
    r"y?(scale|scaling|gain|slope|sensitivity|calibration|conversion|multiplier)(factor)?"
)
_OFFSET_NAME = re.compile(r"(y|add)?offset|intercept")
_LABEL_NAMES = ("labels", "label", "channelnames", "channels")


class _Scalar(NamedTuple):
    """A lone number whose name suggests that it gives the sample rate."""

    doubt: int  # Its place in `_RATE_NAMES`
    name: str
    holder: str  # The group or array that it speaks for
    unit: str
    rate_hz: float | None  # None if its unit is unknown


def holder_of(name: str) -> str:
    """The struct or group that holds an array, or the array that holds an attribute."""
    return name.rpartition(".")[0]


def _letters(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.rpartition(".")[2].lower())


class Settings:
    """The rate, unit and labels that a file of arrays states for each of its signals."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._texts = {(holder_of(name), _letters(name)): name for name in arrays.text_names}
        self._signal_holders: set[str] = set()
        self._numbers: dict[str, list[str]] = {}  # The lone numbers' names, by their holder
        for name in arrays:
            if arrays.size_of(name) == 1:
                self._numbers.setdefault(holder_of(name), []).append(name)
            else:
                self._signal_holders |= {name, holder_of(name)}
        found = (self._as_rate(name) for names in self._numbers.values() for name in names)
        self._scalars = sorted(filter(None, found), key=lambda each: (each.doubt, each.name))

    def rate_of(self, name: str, warnings: list[str]) -> Rate | None:
        """By the surest scalar that is no other signal's; of equals, the nearest to the array."""
        near = [
            each
            for each in self._scalars
            if not each.holder or f"{name}.".startswith(f"{each.holder}.")
        ]
        apart = [each for each in self._scalars if each.holder not in self._signal_holders]
        if not near and len({each.rate_hz for each in apart if each.doubt == apart[0].doubt}) == 1:
            near = apart  # As in a struct of settings
        best = min(near, key=lambda each: (each.doubt, -len(each.holder)), default=None)
        if best is None:
            return None
        if best.rate_hz is None:
            warnings.append(
                f"{best.name} is in {shown(best.unit)}, which gives no rate; --sample-rate does"
            )
            return None
        return Rate(best.rate_hz, f"the variable {best.name}")

    def units_of(self, name: str, channels: int) -> list[str]:
        """One for each channel."""
        units = self._text(name, "unit", "units", "yunit", "yunits")
        if not units and holder_of(name) not in self._arrays:
            beside = self._text(holder_of(name), "unit", "units", "yunit", "yunits")
            units = beside if self._is_largest_in_holder(name) else []
        if len(units) == 1:
            return units * channels
        return units if len(units) == channels else [""] * channels

    def labels_of(self, name: str, channels: int) -> list[str]:
        labels = self._text(name, *_LABEL_NAMES) or self._text(holder_of(name), *_LABEL_NAMES)
        return labels if len(labels) == channels else [""] * channels

    def unapplied_scales(self, name: str) -> list[str]:
        """A warning of scales that follow no known convention: the array's own attributes, and
        if it holds counts, the numbers beside it."""
        suspects = list(self._numbers.get(name, ()))
        if self._arrays.holds_integers(name):
            suspects += self._numbers.get(holder_of(name), ()) if name else ()
        found = [
            each
            for each in suspects
            if (_FACTOR_NAME.fullmatch(_letters(each)) and self._number(each) != 1)
            or (_OFFSET_NAME.fullmatch(_letters(each)) and self._number(each) != 0)
        ]
        if not found:
            return []
        return [f"{listed(found, 4)} may scale {name}, but its values are taken as they are stored"]

    def _is_largest_in_holder(self, name: str) -> bool:
        """Only then can a unit that stands beside it be its own. A time of the same size has a
        name that says so."""
        arrays = self._arrays
        rivals = (each for each in arrays if each != name and holder_of(each) == holder_of(name))
        return not names_a_time(name) and all(
            arrays.size_of(each) < arrays.size_of(name) or names_a_time(each) for each in rivals
        )

    def _number(self, name: str) -> float:
        with contextlib.suppress(InputError):  # A damaged setting should stop no one.
            return float(self._arrays[name].item())
        return np.nan

    def _text(self, holder: str, *fields: str) -> list[str]:
        names = (self._texts.get((holder, field)) for field in fields)
        name = next(filter(None, names), None)
        return self._arrays.text(name) if name else []

    def _as_rate(self, name: str) -> _Scalar | None:
        field = name.rpartition(".")[2].lower()
        unit = ""
        if in_name := _UNIT_IN_NAME.search(field):
            unit = in_name[1]
            field = field[: in_name.start()]
        letters = _letters(field)
        fitting = [each for each in _RATE_NAMES if re.fullmatch(each.pattern, letters)]
        value = self._number(name) if fitting else np.nan
        if not 0 < value < np.inf:
            return None
        kind = fitting[0]
        holder = holder_of(name)
        beside = [f"{letters}unit", f"{letters}units", *("xunit", "xunits") * kind.is_along_x]
        unit = unit or "".join(self._text(name, "unit", "units") or self._text(holder, *beside))
        if kind.needs_unit and not unit:
            return None
        if holder in self._arrays and self._arrays.size_of(holder) == 1:
            holder = holder_of(holder)  # NWB keeps a series' rate on its `starting_time`.
        is_no_time = kind.is_along_x and not seconds_in(unit or "s")
        rate_hz = None if is_no_time else rate_from(value, unit, kind.is_step)
        return _Scalar(_RATE_NAMES.index(kind), name, holder, unit, rate_hz)
