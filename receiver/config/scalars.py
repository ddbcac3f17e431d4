"""Converters from a scalar's text. YAML's own guesses (`010` is 8, `NO` is false) are never used.

Each raises ValueError with the fix.
"""

import ipaddress
import re
from collections.abc import Callable
from typing import NamedTuple

from receiver.errors import shown, suggestion
from receiver.ranges import SIDE, U32
from receiver.recovery.methods import AUTO

_MAX_IPC_PATH_BYTES = 107


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host in ("localhost", "lo")


def whole(low: int, high: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        digits = text.replace("_", "")
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", digits):
            value: float = int(digits, 16)
        elif re.fullmatch(r"[+-]?[0-9]{1,20}(\.0{0,2}|(\.[0-9]+)?[eE]\+?[0-9]{1,2})?", digits):
            value = float(digits)  # Not 4.000, which is 4 to some and 4000 to others.
        else:
            raise ValueError(f"expected a whole number in plain digits, not {shown(text)}")
        if not low <= value <= high or value % 1:
            raise ValueError(f"must be a whole number from {low} to {high}, not {text}")
        return int(value)

    return convert


def real(low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ValueError(f"expected a number such as 0.5, not {shown(text)}") from None
        if not low <= value <= high:
            raise ValueError(f"must be from {low:g} to {high:g}, not {shown(text)}")
        return value

    return convert


def one_of(*choices: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"unknown value {shown(text)}; {suggestion(text, choices)}")
        return text.lower()

    return convert


def boolean(text: str) -> bool:
    return one_of("true", "false", "yes", "no", "on", "off")(text) in ("true", "yes", "on")


def sparsity(text: str) -> int | str:
    try:
        return AUTO if text.lower() == AUTO else whole(1, SIDE.high)(text)
    except ValueError as error:
        raise ValueError(f"{error} (or use '{AUTO}')") from None


def alpha(text: str) -> float | None:
    return None if text.lower() == "adaptive" else real(1, 1e6)(text)


def id_range(text: str) -> range:
    first, dash, last = (part.strip() for part in text.partition("-"))
    low, high = whole(0, U32.high)(first), whole(0, U32.high)(last if dash else first)
    if high < low:
        raise ValueError(f"the range {text} runs backwards; write {high}-{low}")
    return range(low, high + 1)


def address(text: str) -> Address:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+(?:%[\w.-]+)?\]|[\w.*-]+):([0-9]{1,9})", text, re.ASCII)
    if not match:
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:9550, not {shown(text)}")
    if not 1 <= int(match[2]) <= 65535:
        raise ValueError(f"the port must be from 1 to 65535, not {match[2]}")
    return Address(match[1].strip("[]"), int(match[2]))


def endpoint(text: str) -> str:
    scheme, _, rest = text.partition("://")
    if scheme.lower() == "ipc" and rest.isprintable() and rest:
        if len(rest.encode()) > _MAX_IPC_PATH_BYTES:
            raise ValueError(f"an ipc path can be at most {_MAX_IPC_PATH_BYTES} bytes long")
    elif scheme.lower() == "tcp" and ":" in rest:
        address(rest)
    else:
        raise ValueError(
            f"expected tcp://HOST:PORT, such as tcp://127.0.0.1:5550, or ipc://PATH, "
            f"not {shown(text)}"
        )
    return f"{scheme.lower()}://{rest}"


def tcp_address(checked_endpoint: str) -> Address | None:
    scheme, _, rest = checked_endpoint.partition("://")
    return address(rest) if scheme == "tcp" else None
