"""Stored counts to physical values, by the attributes that netCDF, NWB and Keysight define."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.files.stored import Index, StoredArray

# In each of these conventions, value = count x factor + offset.
_FACTORS_AND_OFFSETS = (("scale_factor", "add_offset"), ("conversion", "offset"), ("YInc", "YOrg"))
_MISSING_MARKS = ("_FillValue", "missing_value")
_VALID_BOUNDS = ("valid_range", "valid_min", "valid_max")
_UNWRITTEN_FLOAT = 9.969209968386869e36  # What netCDF leaves where nothing was written
CHANNEL_FACTORS = "channel_conversion"  # NWB's further factor, for each column


def with_attributes(name: str, array: StoredArray, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The array in physical values, with NaN for no reading, and as `name.key` each attribute
    that this has not used up."""
    rest = {key: np.asarray(value) for key, value in attributes.items()}
    if array.dtype.kind in "iuf":
        array = _unpacked(array, rest)
    return {name: array} | as_variables(name, rest)


def as_variables(holder: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Text and lone numbers. Several numbers would pass for a signal."""
    arrays = {f"{holder}.{key}".lstrip("."): np.asarray(each) for key, each in attributes.items()}
    return {key: each for key, each in arrays.items() if each.size == 1 or each.dtype.kind in "SUO"}


def _unpacked(array: StoredArray, attributes: dict[str, Any]) -> StoredArray:
    """Takes the attributes that it applies out of `attributes`."""
    keys = [*_MISSING_MARKS, *_VALID_BOUNDS, CHANNEL_FACTORS]
    factor_key, offset_key = _FACTORS_AND_OFFSETS[0]
    for pair in _FACTORS_AND_OFFSETS:
        # An oscilloscope scales only its integers.
        if pair[0] in attributes and (pair[0] != "YInc" or array.dtype.kind != "f"):
            factor_key, offset_key = pair
            break
    used = {
        key: attributes.pop(key).ravel()
        for key in (*keys, factor_key, offset_key)
        if key in attributes and attributes[key].dtype.kind in "iuf" and attributes[key].size
    }
    if not used:
        return array
    is_unsigned = array.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower()

    def fetch(index: Index) -> Any:
        counts = np.asarray(array.fetch(index))
        marks = [mark for key in _MISSING_MARKS for mark in used.get(key, ())]
        is_missing = np.isin(counts, [*marks, _UNWRITTEN_FLOAT])
        values = counts.astype(np.float64)
        if is_unsigned:
            values %= 256.0**counts.itemsize
        factor = _along_last_axis(used.get(factor_key, 1), array, index)
        factor = factor * _along_last_axis(used.get(CHANNEL_FACTORS, 1), array, index)
        physical = values * factor + _along_last_axis(used.get(offset_key, 0), array, index)
        for key in used.keys() & _VALID_BOUNDS:
            # Bounds are in counts, unless their type shows that they cannot be.
            judged = physical if used[key].dtype.kind == "f" != counts.dtype.kind else values
            bounds = used[key]
            if is_unsigned and bounds.dtype.kind == "i":
                bounds = bounds % 256.0**counts.itemsize
            is_missing |= (key != "valid_max") & (judged < bounds[0])
            is_missing |= (key != "valid_min") & (judged > bounds[-1])
        return np.where(is_missing, np.nan, physical)

    return array._replace(dtype=np.dtype(np.float64), fetch=fetch)


def _along_last_axis(numbers: Any, array: StoredArray, index: Index) -> Any:
    """One number for the whole array, or those of the columns that `index` takes."""
    # By way of its shortest text, a single-precision 0.001 stays 0.001.
    exact = np.ravel(numbers).astype(str).astype(np.float64)
    return exact[0] if exact.size == 1 else np.broadcast_to(exact, array.shape)[index]
