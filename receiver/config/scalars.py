"""Converters from a scalar's text. YAML's own guesses (`010` is 8, `NO` is false) are never used.

Each raises ValueError with the fix.
"""

import ipaddress
import re
from collections.abc import Callable
from typing import NamedTuple

from receiver.errors import shown, suggestion
from receiver.ranges import ALPHA, AUTO, PORT, U32, Number, Range

_MAX_IPC_PATH_BYTES = 107
_MAX_LABEL = 100
# Times any float32, and then squared, a scale of this size still fits a float64.
_SCALE_SIZE = Range(1e-100, 1e100)
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
# As 4000, 4000.0 or 4e3. Not 4.000, which is 4 to some and 4000 to others.
_DECIMAL = re.compile(r"[+-]?[0-9]{1,20}(\.0{0,2}|(\.[0-9]+)?[eE]\+?[0-9]{1,2})?")
_HOST_AND_PORT = re.compile(r"(\[[0-9a-fA-F:.]+(?:%[\w.-]+)?\]|[\w.*-]+):([0-9]{1,9})", re.ASCII)


class Address(NamedTuple):
    """A host and a TCP or UDP port."""

    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host in ("localhost", "lo")

    @property
    def numeric_host(self) -> str:
        """For an ordinary socket, which does not know ZeroMQ's names."""
        return {"*": "0.0.0.0", "lo": "127.0.0.1"}.get(self.host, self.host)


def number_in(allowed: Range[Number], text: str) -> Number:
    value = _whole_number(text) if allowed.is_whole else _real_number(text)
    if value not in allowed:
        raise ValueError(f"must be {allowed}, not {shown(text)}")
    return type(allowed.low)(value)


def _whole_number(text: str) -> int | float:
    """A float only where the exponent leaves a fraction, as in 1.25e1; no whole range holds it."""
    digits = text.replace("_", "")
    if _HEXADECIMAL.fullmatch(digits):
        return int(digits, 16)
    if not _DECIMAL.fullmatch(digits):
        raise ValueError(f"expected a whole number in plain digits, not {shown(text)}")
    value = float(digits)
    return int(value) if value.is_integer() else value


def _real_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"expected a number such as 0.5, not {shown(text)}") from None


def one_of(*choices: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"unknown value {shown(text)}; {suggestion(text, choices)}")
        return text.lower()

    return convert


def boolean(text: str) -> bool:
    convert = one_of("true", "false", "yes", "no", "on", "off")
    return convert(text) in ("true", "yes", "on")


def number_or_auto(allowed: Range[int], text: str) -> int | str:
    try:
        return AUTO if text.lower() == AUTO else number_in(allowed, text)
    except ValueError as error:
        raise ValueError(f"{error} (or use '{AUTO}')") from None


def alpha(text: str) -> float | None:
    return None if text.lower() == "adaptive" else number_in(ALPHA, text)


def scale(text: str) -> float:
    """A number or a fraction, since datasheets give the counts in one unit."""
    numerator, slash, denominator = text.partition("/")
    try:
        value = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"expected the size of one count, such as 0.001 or 1/16384, not {shown(text)}"
        ) from None
    if abs(value) not in _SCALE_SIZE:
        raise ValueError(f"must be {_SCALE_SIZE}, or the negative of one, not {shown(text)}")
    return value


def label(text: str) -> str:
    if len(text) > _MAX_LABEL:
        raise ValueError(f"use at most {_MAX_LABEL} characters, not {len(text)}")
    return text


def id_range(text: str) -> range:
    """One sensor id, or a span such as `1-20`."""
    first, dash, last = text.partition("-")
    low = number_in(U32, first.strip())
    high = number_in(U32, last.strip()) if dash else low
    if high < low:
        raise ValueError(f"the range {text} runs backwards; write {high}-{low}")
    return range(low, high + 1)


def address(text: str) -> Address:
    match = _HOST_AND_PORT.fullmatch(text)
    if not match:
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:9550, not {shown(text)}")
    host, port = match.groups()
    return Address(host.strip("[]"), PORT.check("the port", int(port)))


def endpoint(text: str) -> str:
    scheme, _, rest = text.partition("://")
    scheme = scheme.lower()
    if scheme == "ipc" and rest and rest.isprintable():
        if len(rest.encode()) > _MAX_IPC_PATH_BYTES:
            raise ValueError(f"an ipc path can be at most {_MAX_IPC_PATH_BYTES} bytes long")
    elif scheme == "tcp" and ":" in rest:
        address(rest)  # Only to check it
    else:
        raise ValueError(
            f"expected tcp://HOST:PORT, such as tcp://127.0.0.1:5550, or ipc://PATH, "
            f"not {shown(text)}"
        )
    return f"{scheme}://{rest}"


def tcp_address(checked_endpoint: str) -> Address | None:
    scheme, _, rest = checked_endpoint.partition("://")
    return address(rest) if scheme == "tcp" else None
