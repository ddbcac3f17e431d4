"""Which basis, and how many bits, a user's own signal needs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from receiver.array_types import Floats
from receiver.errors import InputError
from receiver.files.contents import spread_rows
from receiver.protocol.encoder import normalise
from receiver.protocol.frame import HEADER_BYTES
from receiver.ranges import DEFAULT_FRAME_BITS, SIDE
from receiver.sensing.matrix import MAX_ENTRIES
from transmitter_sim.sources import Recorded
from transmitter_sim.sweep.trials import Row, Trials

_BITS_A_SAMPLE = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)
_PCM_FLIP_RATES = (0.0, 0.1)


class BudgetPlan(NamedTuple):
    windows: Floats  # [W, N], in the recording's own values
    bases: tuple[str, ...]
    flip_rate: float
    seed: int


def pick_windows(samples: Floats, length: int, most: int) -> Floats:
    """Evenly spread, without the constant ones, and without a padded one if there are others."""
    stream = Recorded(samples, length)
    unpadded = samples.size // length
    windows = stream.windows(np.arange(max(unpadded, 1)))
    windows = windows[np.ptp(windows, axis=1) > 0]
    if not len(windows):
        raise InputError("the recording is constant, so there is nothing to recover")
    return np.asarray(windows[spread_rows(len(windows), most)])


def budgets_for(length: int) -> list[int]:
    """The values of M to try."""
    most = min(SIDE.high, MAX_ENTRIES // length)
    sizes = {max(round(length * each), 1) for each in _BITS_A_SAMPLE}
    return sorted(size for size in sizes if size <= most)


def run_budget(plan: BudgetPlan, measurements: int) -> list[Row]:
    seed = np.random.SeedSequence([plan.seed, measurements])
    rows: list[Row] = []
    centred = _unit_windows(plan.windows)
    # As the simulator does, take the baseline from signals that are to be sparse as they stand.
    spiky = _unit_windows(plan.windows, np.median(plan.windows, axis=1))
    for basis in plan.bases:
        truths = spiky if basis == "identity" else centred
        trials = Trials(truths, measurements, plan.flip_rate, seed)
        for method in ("bayes", "history"):
            score = trials.score(method=method, sparsity="auto", basis=basis)
            del score["support_accuracy"]  # A real signal has no true support.
            rows.append({"method": method, "basis": basis, "flip_rate": plan.flip_rate} | score)
    for flip_rate in sorted({*_PCM_FLIP_RATES, plan.flip_rate}):
        if pcm := Trials(centred, measurements, flip_rate, seed).score_pcm():
            rows.append({"method": "pcm", "basis": "", "flip_rate": flip_rate} | pcm)
    return [{"measurements": measurements} | row for row in rows]


def _unit_windows(windows: Floats, baselines: Floats | None = None) -> Floats:
    unit, _, _ = normalise(windows, baselines)
    return unit.astype(float)


def label_of(row: Row) -> str:
    if row["method"] == "pcm":
        return f"pcm, {row['flip_rate']:.0%} flips"
    return f"{row['method']}, {row['basis']}"


def snr_table(rows: Sequence[Row], plan: BudgetPlan) -> Iterator[str]:
    """A line for each method and basis, and a column for each M."""
    count, length = plan.windows.shape
    sizes = sorted({row["measurements"] for row in rows})
    cells = {(label_of(row), row["measurements"]): f"{row['median_snr_db']:.1f}" for row in rows}
    yield (
        f"Median SNR in dB over {count} windows of {length} samples, "
        f"at {plan.flip_rate:.0%} flips:\n"
    )
    yield _table_line("M", sizes)
    for label in sorted(set(map(label_of, rows))):
        yield _table_line(label, [cells.get((label, size), "-") for size in sizes])


def _table_line(label: str, cells: Sequence[object]) -> str:
    return f"{label:20}" + "".join(f"{cell:>7}" for cell in cells)


def advice(rows: Sequence[Row], plan: BudgetPlan, target_db: float) -> Iterator[str]:
    """The cheapest profile that reaches the target, and whether plain PCM would do better."""
    ours = [row for row in rows if row["method"] != "pcm"]
    cheapest = _cheapest(ours, target_db)
    if cheapest:
        yield from _recommendation(cheapest, plan.windows.shape[1], target_db)
    else:
        best = max(ours, key=lambda row: row["median_snr_db"])
        yield (
            f"\nNo budget reaches {target_db:g} dB. The best is {best['median_snr_db']:.1f} dB, "
            f"with {label_of(best)} at M = {best['measurements']}."
        )

    pcm = [row for row in rows if row["method"] == "pcm" and row["flip_rate"] == plan.flip_rate]
    cheapest_pcm = _cheapest(pcm, target_db)
    our_bits = cheapest["measurements"] if cheapest else math.inf
    if cheapest_pcm and cheapest_pcm["measurements"] <= our_bits:
        yield (
            f"\nPlain PCM reaches it with {cheapest_pcm['measurements']} bits a window, "
            "so on this link it is the better choice."
        )


def _cheapest(rows: Sequence[Row], target_db: float) -> Row | None:
    """Of those that reach the target, the one with the fewest bits; on a tie, the better."""
    enough = [row for row in rows if row["median_snr_db"] >= target_db]
    return min(enough, key=lambda row: (row["measurements"], -row["median_snr_db"]), default=None)


def _recommendation(row: Row, length: int, target_db: float) -> Iterator[str]:
    measurements = row["measurements"]
    frames = math.ceil(measurements / DEFAULT_FRAME_BITS)
    framed_bytes = measurements // 8 + HEADER_BYTES * frames
    yield (
        f"\nTo reach {target_db:g} dB, use M = {measurements} in the {row['basis']} basis: "
        f"{row['median_snr_db']:.1f} dB for {measurements / length:g} bits a sample, "
        f"or {framed_bytes} bytes a window in {DEFAULT_FRAME_BITS}-bit frames.\n"
    )
    yield "profiles:"
    yield "  default:"
    yield f"    signal_length: {length}"
    yield f"    measurements: {measurements}"
    yield "    matrix_seed: 1"
    yield f"    basis: {row['basis']}"
    yield f"    method: {row['method']}"
    if row["method"] == "history":
        yield "    sparsity: auto"
