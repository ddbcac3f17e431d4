"""The time histories of a Universal File: its data sets 58 and 58b."""

from functools import partial
from pathlib import Path

import numpy as np
import pyuff

from receiver.errors import InputError
from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.contents import Contents, ReadOptions

_FUNCTION_SET = 58
_TIME_FUNCTIONS = (0, 1)  # General, and time response
_FREQUENCY_AXIS = 18


def read(path: Path, _: ReadOptions) -> Contents:
    check_value_bytes(path, path.stat().st_size)
    file = pyuff.UFF(str(path))
    contents = Contents([])
    for index in np.flatnonzero(file.get_set_types() == _FUNCTION_SET).tolist():
        found = file.read_sets(index)
        is_spectrum = found["abscissa_spec_data_type"] == _FREQUENCY_AXIS
        if (
            found["func_type"] not in _TIME_FUNCTIONS
            or is_spectrum
            or np.iscomplexobj(found["data"])
        ):
            continue
        names = [found["id1"], found["ordinate_axis_units_lab"], found["rsp_ent_name"]]
        names = ["" if each.strip() == "NONE" else each.strip() for each in names]
        step_s = found["abscissa_inc"] if found["abscissa_spacing"] else 0
        contents.add_channel(names, partial(found.get, "data"), 1 / step_s if step_s else None)
        if not step_s:
            contents.warnings.append(f"{contents.columns[-1]} has uneven steps, and so no one rate")
    if not contents.columns:
        raise InputError(
            f"{path}: holds no time history in a UFF data set 58, only spectra or other sets"
        )
    return contents
