"""Which basis and how many bits a user's own signal needs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.config.schema import HADAMARD
from receiver.errors import InputError
from receiver.protocol.encoder import normalise
from receiver.ranges import AUTO, FOLDS, SIDE
from receiver.recovery.tables import usable_methods
from receiver.sensing.ladders import AMPLE_AUTO_MEASUREMENTS
from receiver.sensing.matrix import MAX_ENTRIES
from transmitter_sim.recordings.contents import spread_rows
from transmitter_sim.sources import Recorded
from transmitter_sim.sweep.trials import Row, Trials

_BITS_A_SAMPLE = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)
_PCM_FLIP_RATES = (0.0, 0.1)
_PATIENCE = 2  # How many more folds than the best so far are tried
_CLEAR_GAIN = 0.97  # A further fold makes a link more brittle, so it must lower the error this far.


class BudgetPlan(NamedTuple):
    """What all points of a recording's sweep share."""

    windows: Floats  # [W, N], in the recording's own values
    bases: tuple[str, ...]
    flip_rate: float
    seed: int
    matrix: str
    most_folds: int  # With no limit, `auto` takes the place of a number wherever M is ample.
    line_depth_db: float  # How far under the strongest a spectral line still matters
    with_history: bool = True  # Beside `bayes`, which is always tried

    @property
    def methods(self) -> tuple[str, ...]:
        return ("bayes", "history") if self.with_history else ("bayes",)


def pick_windows(samples: Floats, length: int, most: int) -> Floats:
    """Evenly spread, without the constant ones, and without a padded one if there are others."""
    stream = Recorded(samples, length)
    unpadded = samples.size // length
    windows = stream.windows(np.arange(max(unpadded, 1)))
    windows = windows[np.ptp(windows, axis=1) > 0]
    if not len(windows):
        raise InputError("the recording is constant, so there is nothing to recover")
    return np.asarray(windows[spread_rows(len(windows), most)])


def budgets_for(length: int, matrix: str) -> list[int]:
    """The values of M to try."""
    most = SIDE.high if matrix == HADAMARD else min(SIDE.high, MAX_ENTRIES // length)
    sizes = {max(round(length * each), 1) for each in _BITS_A_SAMPLE}
    return sorted(size for size in sizes if size <= most)


def run_budget(plan: BudgetPlan, measurements: int) -> list[Row]:
    seed = np.random.SeedSequence([plan.seed, measurements])
    rows: list[Row] = []
    unfolded = 0 if plan.matrix == HADAMARD else None
    centred = normalise(plan.windows).unit
    # As the simulator does, take the baseline from signals that are to be sparse as they stand.
    spiky = normalise(plan.windows, np.median(plan.windows, axis=1)).unit
    for basis in plan.bases:
        truths = spiky if basis == "identity" else centred
        with_folds = partial(Trials, truths, measurements, plan.flip_rate, seed)
        signs_only = with_folds(unfolded)
        if plan.matrix != HADAMARD:
            rows.append(_score(signs_only, "bayes", basis, plan))
        elif plan.most_folds == FOLDS.high and measurements >= AMPLE_AUTO_MEASUREMENTS:
            rows.append(_score(with_folds(AUTO), "bayes", basis, plan))
        else:
            rows.append(_at_the_best_folds(with_folds, basis, plan))
        if plan.with_history and "history" in usable_methods(signs_only.sensing):
            rows.append(_score(signs_only, "history", basis, plan))
    for flip_rate in sorted({*_PCM_FLIP_RATES, plan.flip_rate}):
        if pcm := Trials(centred, measurements, flip_rate, seed, unfolded).score_pcm():
            rows.append({"method": "pcm", "basis": "", "flip_rate": flip_rate} | pcm)
    return [{"measurements": measurements} | row for row in rows]


def _at_the_best_folds(with_folds: Callable[[int], Trials], basis: str, plan: BudgetPlan) -> Row:
    best = _score(with_folds(0), "bayes", basis, plan)
    for folds in range(1, plan.most_folds + 1):
        if folds > best["folds"] + _PATIENCE:
            break
        row = _score(with_folds(folds), "bayes", basis, plan)
        # By the mean, since with too many folds some windows fail while the median still rises.
        if row["mean_error"] < _CLEAR_GAIN * best["mean_error"]:
            best = row
    return best


def _score(trials: Trials, method: str, basis: str, plan: BudgetPlan) -> Row:
    score = trials.score(plan.line_depth_db, method=method, sparsity="auto", basis=basis)
    del score["support_accuracy"]  # A real signal has no true support.
    settings = {"method": method, "basis": basis, "flip_rate": plan.flip_rate}
    return settings | score | {"matrix": plan.matrix, "folds": trials.sensing.folds}


def label_of(row: Row) -> str:
    if row["method"] == "pcm":
        return f"pcm, {row['flip_rate']:.0%} flips"
    return f"{row['method']}, {row['basis']}"
