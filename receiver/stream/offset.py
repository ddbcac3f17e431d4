"""Notices a sensor that measured its samples without subtracting the mean that it reports.

The estimate is then mostly a constant, and fits its bits as well as any other, so the decoder
suspects nothing. A sensor may subtract a baseline in place of the mean, so a constant part alone
proves little, unless it is nearly all, or is just what the reported mean would leave.
"""

from math import isnan, sqrt

_NEARLY_ALL = 0.95  # These are of the estimate's unit norm.
_NOTICEABLE = 0.3
_TOLERANCE = 0.1


def has_offset(constant_part: float, mean: float, norm: float, length: int) -> bool:
    """`constant_part` is the unit-norm estimate's sum, over sqrt(N)."""
    if abs(constant_part) < _NOTICEABLE or length < 16:  # A few samples can agree by chance.
        return False
    if abs(constant_part) > _NEARLY_ALL:
        return True
    if isnan(norm) or not mean:
        return False
    offset = mean * sqrt(length)
    return abs(constant_part - offset / sqrt(offset**2 + norm**2)) < _TOLERANCE


def error_from_offset(constant_part: float) -> float:
    """The distance of the estimate from any unit-norm signal with no constant part."""
    return sqrt(2 - 2 * sqrt(max(1 - constant_part**2, 0)))
