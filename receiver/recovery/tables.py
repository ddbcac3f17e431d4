"""Which sensings get tables of their M x N entries, and so which methods they can use."""

from receiver.recovery.methods import METHODS, Method, SettingError
from receiver.sensing.interface import Sensing
from receiver.sensing.ladders import (
    AMPLE_AUTO_MEASUREMENTS,
    PLACES,
    SHARED_SIGN_PLACES,
    number_row_count,
)
from receiver.sensing.matrix import MAX_ENTRIES

# Tables that only the fallback would read may take this many entries: some 40 MiB.
MAX_FALLBACK_ENTRIES = 1 << 24


def usable_methods(sensing: Sensing) -> list[str]:
    if _entries(sensing) <= MAX_ENTRIES:
        return list(METHODS)
    return [name for name in METHODS if not Method(name).needs_tables(sensing.has_fast_transform)]


def check_tables(sensing: Sensing, method: Method) -> None:
    usable = usable_methods(sensing)
    if method.name not in usable:
        raise SettingError(
            "method",
            f"{method.name} needs tables of all {sensing.measurements} x {sensing.signal_length} "
            f"entries, which is over the limit of {MAX_ENTRIES}; "
            f"use shorter windows, or {' or '.join(usable)}, which needs none",
        )


def keeps_tables(sensing: Sensing, method: Method) -> bool:
    """Whether a profile has them, and with them Hamming counters and a fallback."""
    needed = method.needs_tables(sensing.has_fast_transform)
    return needed or _entries(sensing) <= MAX_FALLBACK_ENTRIES


def limitations(sensing: Sensing, method: Method) -> list[str]:
    """What a valid profile cannot do, for its user to know."""
    notes = []
    if sensing.folds and method.needs_tables(sensing.has_fast_transform):
        share = PLACES // SHARED_SIGN_PLACES if sensing.chooses_ladders else sensing.fixed_folds + 2
        notes.append(
            f"{method.name} reads only the sign rows, 1 in {share}; use bayes, or 'folds: 0'"
        )
    if sensing.chooses_ladders and sensing.measurements < AMPLE_AUTO_MEASUREMENTS:
        notes.append(
            f"M = {sensing.measurements} is small for 'folds: auto', which spends "
            f"{number_row_count(sensing.measurements)} bits on naming its ladder; "
            "a number of folds from `onebit-sim sweep` may do better"
        )
    if not keeps_tables(sensing, method):
        notes.append(
            f"past {MAX_FALLBACK_ENTRIES} entries there are no Hamming counters and no fallback; "
            "if decoding cannot keep up, sensors are held back"
        )
    if (usable := usable_methods(sensing)) != list(METHODS):
        notes.append(f"at this size only {' or '.join(usable)} can decode it, in a replay too")
    return notes


def _entries(sensing: Sensing) -> int:
    return sensing.measurements * sensing.signal_length
