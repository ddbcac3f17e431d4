"""Which basis, and how many bits, a user's own signal needs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.contents import spread_rows
from receiver.protocol.encoder import normalise
from receiver.protocol.frame import HEADER_BYTES
from receiver.ranges import DEFAULT_FRAME_BITS, SIDE
from receiver.sensing.matrix import MAX_ENTRIES
from transmitter_sim.sources import Floats, Recorded
from transmitter_sim.sweep.trials import Row, Trials

_BITS_A_SAMPLE = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16)
_PCM_FLIP_RATES = (0.0, 0.1)


class Plan(NamedTuple):
    windows: Floats  # [W, N], in the recording's own values
    bases: tuple[str, ...]
    flip_rate: float
    seed: int


def pick_windows(samples: Floats, length: int, most: int) -> Floats:
    """Evenly spread, without the constant ones, and without a padded one if there are others."""
    stream = Recorded(samples, length)
    windows = stream.windows(np.arange(max(stream.count - bool(stream.padding), 1)))
    windows = windows[np.ptp(windows, axis=1) > 0]
    if not len(windows):
        raise InputError("the recording is constant, so there is nothing to recover")
    return np.asarray(windows[spread_rows(len(windows), most)])


def budgets(length: int) -> list[int]:
    sizes = {max(round(length * each), 1) for each in _BITS_A_SAMPLE}
    return sorted(size for size in sizes if size <= min(SIDE.high, MAX_ENTRIES // length))


def run_budget(plan: Plan, measurements: int) -> list[Row]:
    seed = np.random.SeedSequence([plan.seed, measurements])
    rows: list[Row] = []
    centred = normalise(plan.windows)[0].astype(float)
    # As the simulator does, take the baseline from signals that are to be sparse as they stand.
    spiky = normalise(plan.windows, np.median(plan.windows, axis=1))[0].astype(float)
    for basis in plan.bases:
        trials = Trials(
            spiky if basis == "identity" else centred, measurements, plan.flip_rate, seed
        )
        for method in ("bayes", "history"):
            score = trials.score(method=method, sparsity="auto", basis=basis)
            del score["support_accuracy"]  # A real signal has no true support.
            rows.append({"method": method, "basis": basis, "flip_rate": plan.flip_rate} | score)
    for flip_rate in sorted({*_PCM_FLIP_RATES, plan.flip_rate}):
        if pcm := Trials(centred, measurements, flip_rate, seed).score_pcm():
            rows.append({"method": "pcm", "basis": "", "flip_rate": flip_rate} | pcm)
    return [{"measurements": measurements} | row for row in rows]


def label_of(row: Row) -> str:
    return (
        f"pcm, {row['flip_rate']:.0%} flips"
        if row["method"] == "pcm"
        else f"{row['method']}, {row['basis']}"
    )


def advice(rows: Sequence[Row], plan: Plan, target_db: float) -> Iterator[str]:
    """A table of median SNR, and the cheapest profile that reaches the target."""
    length, sizes = plan.windows.shape[1], sorted({row["measurements"] for row in rows})
    snr = {(label_of(row), row["measurements"]): f"{row['median_snr_db']:.1f}" for row in rows}
    yield (
        f"Median SNR in dB over {len(plan.windows)} windows of {length} samples, "
        f"at {plan.flip_rate:.0%} flips:\n"
    )
    yield f"{'M':20}" + "".join(f"{size:>7}" for size in sizes)
    for label in sorted({label for label, _ in snr}):
        yield f"{label:20}" + "".join(f"{snr.get((label, size), '-'):>7}" for size in sizes)

    ours = [row for row in rows if row["method"] != "pcm"]
    enough = [row for row in ours if row["median_snr_db"] >= target_db]
    pcm = [
        row
        for row in rows
        if row["method"] == "pcm"
        and row["flip_rate"] == plan.flip_rate
        and row["median_snr_db"] >= target_db
    ]
    if enough:
        best = min(enough, key=lambda row: (row["measurements"], -row["median_snr_db"]))
        framed = best["measurements"] // 8 + HEADER_BYTES * -(
            -best["measurements"] // DEFAULT_FRAME_BITS
        )
        yield (
            f"\nTo reach {target_db:g} dB, "
            f"use M = {best['measurements']} in the {best['basis']} basis: "
            f"{best['median_snr_db']:.1f} dB for {best['measurements'] / length:g} bits a sample, "
            f"or {framed} bytes a window in {DEFAULT_FRAME_BITS}-bit frames.\n"
        )
        yield (
            "profiles:\n  default:\n    signal_length: "
            f"{length}\n    measurements: {best['measurements']}"
        )
        yield f"    matrix_seed: 1\n    basis: {best['basis']}\n    method: {best['method']}"
        if best["method"] == "history":
            yield "    sparsity: auto"
    else:
        best = max(ours, key=lambda row: row["median_snr_db"])
        yield (
            f"\nNo budget reaches {target_db:g} dB. The best is {best['median_snr_db']:.1f} dB, "
            f"with {label_of(best)} at M = {best['measurements']}."
        )
    cheapest = min((row["measurements"] for row in pcm), default=None)
    if cheapest and (not enough or cheapest <= best["measurements"]):
        yield (
            f"\nPlain PCM reaches it with {cheapest} bits a window, "
            "so on this link it is the better choice."
        )
