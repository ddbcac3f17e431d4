"""The three arrays that hold one window's iteration, and the names of their rows."""

import numpy as np

from receiver.recovery.columns import Floats, Singles

STATE = "f4[:, ::1], f4[:, ::1], f8[::1]"  # rows, columns and scalars, in a signature

# rows, [7, M padded]. SIGN is 0 for a missing row, and SCORE is s.
SIGN, SCORE, FIELD, SPREAD, MARGIN, DENSITY, BELOW = range(7)
# columns, [7, N]. NEW_* is the denoiser's output, which is blended into MEAN and VARIANCE.
NOISY, MEAN, VARIANCE, NEW_MEAN, NEW_VARIANCE, ACTIVE, SUM = range(7)
# scalars, [8]. EXCESS is the variance that the bits show beyond the model's: analog noise, mostly.
NOISE, FLIPS, EXCESS, CURVATURE, ERROR, PRIOR_DENSITY, PRIOR_SLAB, STEP = range(8)


def new_state(length: int, rows: int) -> tuple[Singles, Singles, Floats]:
    return np.zeros((7, rows), np.float32), np.zeros((7, length), np.float32), np.zeros(8)
