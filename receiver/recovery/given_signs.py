"""A library caller's signs, checked and packed into words."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from receiver.array_types import Float64Vector, Rank, UInt64Vector, real_array
from receiver.errors import InputError
from receiver.jit.kernels import kernel
from receiver.jit.simd import equal_bits, load, prefetch, splat

GivenVector = Annotated[NDArray[np.float64], Rank(1, readonly=True)]  # Or writable


def row_values(what: str, values: ArrayLike, measurements: int) -> Float64Vector:
    vector = real_array(what, values)
    if vector.shape != (measurements,):
        is_transposed = vector.ndim == 2 and len(vector) == measurements
        advice = "; a batch has a window to each row" if is_transposed else ""
        raise InputError(
            f"{what} must hold M = {measurements} values, one for each row of the matrix, "
            f"but has shape {vector.shape}{advice}"
        )
    return np.ascontiguousarray(vector, np.float64)


def packed_window(
    signs: ArrayLike, received: ArrayLike | None, measurements: int, all_rows: UInt64Vector
) -> tuple[UInt64Vector, UInt64Vector]:
    """The words of the bits, and those of the rows that came."""
    values = row_values("signs", signs, measurements)
    present = all_rows
    if received is not None:
        mask = row_values("received", received, measurements)
        present = np.zeros(all_rows.size, np.uint64)
        if not pack_signs(mask, present) or mask.min() < 0:
            raise InputError("received must hold booleans, or 1 and 0")
        values = np.where(mask, values, 1.0)
    bits = np.zeros(all_rows.size, np.uint64)
    if not pack_signs(values, bits):
        raise InputError(_explain_bad_signs(values))
    return bits & present, present


@kernel
def pack_signs(values: GivenVector, bits: UInt64Vector) -> bool:
    """Mark each 1 in the zeroed `bits`. False unless the other values are all -1 or all 0."""
    other = -1.0
    for row in range(values.size):
        if values[row] != 1:
            other = 0.0 if values[row] == 0 else -1.0
            break
    groups = bits.view(np.uint16)
    valid = np.uint64(0xFFFF)
    for group in range(values.size // 16):
        prefetch(values, 16 * group + 256)
        prefetch(values, 16 * group + 264)
        sixteen = load(values, 16 * group, 16)
        ones = equal_bits(sixteen, splat(1.0, 16))
        groups[group] = ones
        valid &= ones | equal_bits(sixteen, splat(other, 16))
    for row in range(values.size // 16 * 16, values.size):
        if values[row] == 1:
            groups[row // 16] |= 1 << (row % 16)
        elif values[row] != other:
            return False
    return bool(valid == 0xFFFF)


def _explain_bad_signs(values: Float64Vector) -> str:
    rule = "signs must be +1 and -1, or 1 and 0, or booleans"
    strange = np.flatnonzero(~np.isin(values, (-1, 0, 1)))
    if strange.size:
        return f"{rule}, but signs[{strange[0]}] is {values[strange[0]]}"
    return f"{rule}, but both -1 and 0 occur; sign(0) is +1, and `received` marks missing bits"
