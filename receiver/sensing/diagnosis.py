"""Finds what makes a user's matrix unlike the Gaussian one that the decoders assume.

With such a matrix an estimate can be far off while its predicted error stays small. The tests are
on A Psi, since that is what a decoder sees: two values in A do no harm if the basis mixes them.
"""

import math

import numpy as np

from receiver.array_types import Floats
from receiver.sensing.bases import Basis
from receiver.sensing.interface import Sensing

_MOST_ENTRIES = 1 << 21
_SIDE = 512  # Of the products that look for correlation
_BEYOND_CHANCE = 6.0  # Standard deviations


class MatrixWarning(UserWarning):
    """The matrix does not suit the decoder, so estimates may be worse than they say."""


def matrix_warning(sensing: Sensing, basis: Basis) -> str | None:
    """What is wrong with it, in a sentence; None if nothing is, as with the protocol's own."""
    if not sensing.is_users_own:
        return None
    entries = _sample(sensing, basis)
    checks = (_offset, _empty_rows, _shape, _unequal_columns, _correlation)
    if not (causes := next(filter(None, (check(entries) for check in checks)), None)):
        return None
    return (
        f"the matrix does not suit the decoder, since {causes}; "
        "estimates may be far worse than their predicted error"
    )


def _sample(sensing: Sensing, basis: Basis) -> Floats:
    """Rows of A Psi at unit RMS: all, or stretches from all over a large one."""
    rows = sensing.measurements
    wanted = max(_MOST_ENTRIES // sensing.signal_length, 8)
    stretch = min(rows, wanted) // 8 or 1
    starts = range(0, rows, max(rows // 8, 1) if rows > wanted else stretch)
    blocks = [sensing.columns(basis, slice(start, start + stretch)).T for start in starts]
    entries = np.concatenate(blocks)
    entries /= max(float(np.linalg.norm(entries)), 1e-300) / math.sqrt(entries.size)
    return entries


def _offset(entries: Floats) -> str | None:
    rows, columns = entries.shape
    share = float(np.mean(entries.mean(axis=0) ** 2))  # Of the energy, in what all rows share
    if share > (1 + _BEYOND_CHANCE * math.sqrt(2 / columns)) / rows + 0.025:
        return "its entries are not centred on zero, as with values of 0 and 1"
    return None


def _empty_rows(entries: Floats) -> str | None:
    share = float(np.mean(~entries.any(axis=1)))
    return f"{share:.0%} of its rows are all zeros" if share > 0.01 else None


def _shape(entries: Floats) -> str | None:
    """A bit then says less, or more, about a sparse signal than the decoder takes it to."""
    scales = np.sqrt(np.mean(entries**2, axis=0))
    values = (entries[:, scales > 0] / scales[scales > 0]).ravel()
    chance = _BEYOND_CHANCE / math.sqrt(values.size) + 2 / len(entries)
    near_zero = float(np.mean(np.abs(values) < 0.1))  # 8% of Gaussian ones
    kurtosis = float(np.mean(np.square(values**2)))
    if near_zero > 0.12 + chance:
        return f"it is sparse: {near_zero:.0%} of its entries are zero, or nearly"
    if near_zero < 0.03 - chance / 4 or kurtosis < 1.7 - chance:
        return "its entries take only a few values, or avoid zero, as with +1 and -1"
    if kurtosis > 10 + 10 * chance:
        return "a few of its entries are far larger than the rest"
    return None


def _unequal_columns(entries: Floats) -> str | None:
    energies = np.mean(entries**2, axis=0)
    chance = math.sqrt(2 / len(entries))
    spread = energies.std() > 0.15 + 2 * chance
    outliers = np.abs(np.log(np.maximum(energies, 1e-9))).max() > 0.5 + 2 * _BEYOND_CHANCE * chance
    return "its columns have unequal norms" if spread or outliers else None


def _correlation(entries: Floats) -> str | None:
    for name, vectors in (("columns", entries.T), ("rows", entries)):
        if _are_correlated(vectors):
            return f"its {name} are correlated, or repeat"
    return None


def _are_correlated(vectors: Floats) -> bool:
    count, length = vectors.shape
    if count < 2:
        return False
    unit = (vectors / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)[:, None]).astype(
        np.float32
    )
    chosen = np.unique(
        np.linspace(0, count - 1, min(count, _SIDE, _MOST_ENTRIES // count + 1)).astype(int)
    )
    squares = np.square(unit[chosen] @ unit.T)
    squares[np.arange(chosen.size), chosen] = 0
    pairs = chosen.size * (count - 1)
    # The energy that a vector shares with all others, beyond the 1 / length of each by chance
    excess = (float(squares.mean(dtype=np.float64)) * count / (count - 1) - 1 / length) * (
        count - 1
    )
    chance = _BEYOND_CHANCE * 2 / length / math.sqrt(pairs) * (count - 1)
    has_twins = length >= 64 and float(squares.max()) > 0.9
    return excess > 0.2 + chance or has_twins
