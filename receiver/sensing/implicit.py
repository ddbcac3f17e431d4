"""SciPy's sparse arrays and linear operators, which the decoders need as tables of entries.

They are known by their methods, so that PyLops's operators serve too, and SciPy is not imported.
"""

from typing import Any

import numpy as np


def is_implicit(values: Any) -> bool:
    has_two_axes = len(getattr(values, "shape", ())) == 2
    return has_two_axes and (hasattr(values, "toarray") or hasattr(values, "matvec"))


def dense(values: Any) -> Any:
    """Anything else is returned as it is."""
    if not is_implicit(values):
        return values
    if hasattr(values, "toarray"):
        return values.toarray()
    # Not `matmat`, which would hand N x 1 arrays to a function that may expect plain vectors.
    columns = values.shape[1]
    units = (np.eye(1, columns, column)[0] for column in range(columns))
    return np.column_stack([values.matvec(unit) for unit in units])
