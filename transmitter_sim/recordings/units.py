"""Units of time and of frequency, however a file spells them."""

import re

from receiver.files.text import comparable_name

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisec", "millisecs"), 1e-3),
    **dict.fromkeys(("millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "usecs", "μsec", "micros", "microsec"), 1e-6),
    **dict.fromkeys(("microsecs", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("ps", "psec", "picosecond", "picoseconds"), 1e-12),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
}
_FREQUENCY = re.compile(
    r"(?P<prefix>[kmg]?) ?"
    r"(?:hz|hertz|sps|(?:s|sa|samples?|scans?|pts|readings?|1)? ?(?:/|\bper ) ?(?P<time>\w+))?",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def seconds_in(unit: str) -> float | None:
    """None if it is no unit of time."""
    return _SECONDS.get(comparable_name(unit).strip("()[]. "))


def hertz_in(unit: str) -> float | None:
    """None if it is no unit of frequency. A bare `k` is kHz, but a bare `m` may be minutes."""
    match = _FREQUENCY.fullmatch(unit.strip("()[] "))
    if match is None or match[0] == "m":
        return None
    seconds = seconds_in(match["time"] or "s")
    prefix = 1e-3 if match[0] == "mHz" else _PREFIXES[match["prefix"].lower()]
    return prefix / seconds if seconds else None


def rate_from(value: float, unit: str, is_step: bool) -> float | None:
    """The rate in Hz that a positive value gives, or None if its unit is unknown. The unit says
    whether it is a rate or a step; only without one does `is_step` decide."""
    if not unit.strip():
        return 1 / value if is_step else value
    counts_samples = not is_step and re.fullmatch("[kMG]?S", unit)
    seconds = seconds_in(re.sub(r"(?i) ?(/|\bper ) ?(sample|reading|scan)$", "", unit))
    if seconds and not counts_samples:
        return 1 / (value * seconds)
    hertz = hertz_in(unit)
    return value * hertz if hertz else None
