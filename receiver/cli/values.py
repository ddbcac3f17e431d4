"""Argument types that refuse a bad value with the range that it should be in."""

import argparse
from collections.abc import Callable

from receiver.ranges import AUTO, FOLDS, FRACTION, U32, Number, Range


def within(allowed: Range[Number]) -> Callable[[str], Number]:
    parse = type(allowed.low)

    def convert(text: str) -> Number:
        try:
            return allowed.check("the value", parse(text))
        except ValueError:  # From either step. argparse itself names the flag.
            expected = f"{allowed.noun} from {allowed.low} to {allowed.high}"
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return convert


def between(low: Number, high: Number) -> Callable[[str], Number]:
    """For a range that only one flag has."""
    return within(Range(low, high))


def folds(text: str) -> int | str:
    try:
        return AUTO if text.lower() == AUTO else within(FOLDS)(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error} (or use '{AUTO}')") from None


count = between(1, 10**9)
identifier = within(U32)
probability = within(FRACTION)
seconds = between(0.001, 1e6)
