"""Joins recovered windows without a click.

Neighbouring windows err independently, so their errors make a step where they meet. That step has
power at all frequencies, and stands out wherever the signal is quiet. A linear predictor that is
fitted to the windows on both sides is surprised by it. The samples nearby are moved as little as
their errors allow to remove the surprise, which is a Wiener estimate under that predictor.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import convolution_matrix

from receiver.array_types import Floats, real_array
from receiver.errors import InputError

_ORDER = 24
_REACH = 48  # Samples on each side that may move
_CONTEXT = 1000  # Samples on each side that the predictor is fitted to
_FLOOR = 1e-9  # Of the predictor's surprise, as a share of the signal's power


def join(windows: ArrayLike, predicted_errors: ArrayLike) -> Floats:
    """One signal from consecutive windows, with no click where they meet.

    Up to 48 samples on each side of a seam move, by about as much as their error. A window with NaN
    in it is a gap: it is passed on as it is, and so are its neighbours' ends. Windows of under 4
    samples are not changed. Windows at unit norm do not fit together.

    Args:
        windows: W x N, all in one unit and with their means, as results and replay have them.
        predicted_errors: W values, each relative to its window, as results have them. Any value
            will do for a gap.

    Returns:
        W * N samples.

    Raises:
        ValueError: naming the argument that cannot be used.
    """
    joined = real_array("windows", windows).astype(np.float64, order="C")
    if joined.ndim != 2:
        raise InputError(f"windows must be W x N, with a window to each row, not {joined.shape}")
    try:
        errors = np.asarray(predicted_errors, np.float64)  # None becomes NaN.
    except (ValueError, TypeError):
        raise InputError("predicted_errors must hold numbers") from None
    if errors.shape != joined.shape[:1]:
        raise InputError(
            f"predicted_errors must hold one value for each of the {len(joined)} windows, "
            f"but has shape {errors.shape}"
        )
    if (errors < 0).any():
        raise InputError("predicted_errors cannot be negative; they are not in dB")
    smooth_seams(joined, errors)
    return joined.ravel()


def smooth_seams(windows: NDArray[np.floating], errors: Floats) -> None:
    """In place, and a seam at a time, so that `windows` may be mapped from a file of any size."""
    length = windows.shape[1]
    order = min(_ORDER, length // 4)
    reach = min(_REACH, length // 2)
    if not order:
        return
    side = max(_CONTEXT // length, 1)  # In windows
    largest = np.finfo(windows.dtype).max  # A sample that is clipped there must not move past it.
    for seam in range(1, len(windows)):
        pair = windows[seam - 1 : seam + 1].astype(np.float64)
        if not (np.isfinite(pair).all() and np.isfinite(errors[seam - 1 : seam + 1]).all()):
            continue
        before = windows[max(seam - side, 0) : seam, -_CONTEXT:]
        after = windows[seam : seam + side, :_CONTEXT]
        context = np.concatenate([before, after], dtype=np.float64)
        context = context[np.isfinite(context).all(axis=1)]
        centre = context.mean()
        unit = np.abs(context - centre).max()
        if not unit:
            continue
        pair = (pair - centre) / unit
        taps = _whitening_filter((context - centre) / unit, order)
        variances = (np.minimum(errors[seam - 1 : seam + 1], 1) * pair.std(axis=1)) ** 2
        near = np.concatenate([pair[0, -reach - order :], pair[1, : reach + order]])
        moves = unit * _moves(near, taps, np.repeat(variances, reach))
        ends = np.concatenate([windows[seam - 1, -reach:], windows[seam, :reach]])
        moved = np.clip(ends + moves, -largest, largest)
        windows[seam - 1, -reach:] = moved[:reach]
        windows[seam, :reach] = moved[reach:]


def _whitening_filter(windows: Floats, order: int) -> Floats:
    """What a linear predictor misses, scaled to unit variance. No run that it sees spans a seam."""
    runs = sliding_window_view(windows, order + 1, axis=1).reshape(-1, order + 1)
    covariance = runs.T @ runs / len(runs) + _FLOOR * np.eye(order + 1)
    taps = np.linalg.solve(covariance, np.eye(order + 1)[0])
    return np.asarray(taps / np.sqrt(taps[0]))


def _moves(near: Floats, taps: Floats, variances: Floats) -> Floats:
    """For the samples with these variances, which lie in the middle of `near`, about the seam."""
    order = taps.size - 1
    reach = variances.size // 2
    whiten = convolution_matrix(taps, near.size, "valid")
    surprises = whiten @ near
    spans_seam = np.zeros(surprises.size, np.bool_)
    spans_seam[reach : reach + order] = True
    # Where the signal is itself hard to predict, as in a heartbeat, a step says less.
    unrest = max(np.sqrt(np.mean(surprises[~spans_seam] ** 2)), 1.0)
    deviations = np.sqrt(variances)
    effects = whiten[:, order:-order] * (deviations / unrest)
    normal = effects.T @ effects + np.eye(variances.size)
    pulls = effects[spans_seam].T @ surprises[spans_seam] / unrest
    return np.asarray(-deviations * np.linalg.solve(normal, pulls))
