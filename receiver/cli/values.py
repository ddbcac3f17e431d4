"""Argument types that refuse a bad value with the range that it should be in."""

import argparse
from collections.abc import Callable
from typing import TypeVar

Number = TypeVar("Number", int, float)


def between(low: Number, high: Number) -> Callable[[str], Number]:
    """A whole number if the bounds are whole, else a real one."""
    kind = type(low)

    def convert(text: str) -> Number:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"expected {noun} from {low} to {high}, not {text!r}")

    return convert


count = between(1, 10**9)
identifier = between(0, 2**32 - 1)
probability = between(0.0, 1.0)
seconds = between(0.001, 1e6)
