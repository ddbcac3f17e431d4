"""What a sweep of a recording says to its user."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from receiver.cli.init import command_for
from receiver.deployment.first_config import Choices, config_text
from receiver.protocol.frame import HEADER_BYTES
from receiver.ranges import AUTO, DEFAULT_FRAME_BITS
from transmitter_sim.channel import design_flip_rate_for
from transmitter_sim.recordings.recording import Recording
from transmitter_sim.sweep.budgets import BudgetPlan, label_of
from transmitter_sim.sweep.trials import Row

_MOST_LINE_LOSS_DB = 1.0
_CLEAR_LEAD_DB = 0.5
_SUGGESTED_FOLDER = "gateway"
_PLAIN_UNIT = re.compile(r"[\w%°][\w%°/^*·. -]{0,30}")  # A file may have any text in its place.


class Advice(NamedTuple):
    """The profile that a sweep recommends, and why."""

    row: Row  # If none reaches the target, the best
    remarks: list[str]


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
        folds = [row.get("folds", 0) for row in rows if label_of(row) == label]
        if any(folds):
            yield _table_line("  at folds", folds)


def advise(
    rows: Sequence[Row], plan: BudgetPlan, target_db: float, must_keep_lines: bool
) -> Advice:
    """The cheapest profile that reaches the target, and whether plain PCM would do better."""
    ours = [row for row in rows if row["method"] != "pcm"]
    best = max(ours, key=_merit_db)
    chosen = _cheapest(ours, target_db)
    remarks = []
    if chosen:
        faithful = [row for row in ours if row["line_loss_db"] <= _MOST_LINE_LOSS_DB]
        keeps_lines = _cheapest(faithful, target_db)
        if chosen is not keeps_lines:
            remarks.append(_line_warning(chosen, keeps_lines, plan, target_db))
        if must_keep_lines and keeps_lines:
            chosen = keeps_lines
        remarks.append(_recommendation(chosen, plan, target_db))
    else:
        remarks.append(
            f"\nNo budget reaches {target_db:g} dB. The best is {best['median_snr_db']:.1f} dB, "
            f"with {_described(best)}."
        )

    pcm = [row for row in rows if row["method"] == "pcm" and row["flip_rate"] == plan.flip_rate]
    cheapest_pcm = _cheapest(pcm, target_db)
    our_bits = chosen["measurements"] if chosen else math.inf
    if cheapest_pcm and cheapest_pcm["measurements"] <= our_bits:
        remarks.append(
            f"\nPlain PCM reaches it with {cheapest_pcm['measurements']} bits a window, "
            "so on this link it is the better choice."
        )
    return Advice(chosen or best, remarks)


def ways_to_start(row: Row, plan: BudgetPlan, recording: Recording) -> Iterator[str]:
    """The `init` command for a row's profile, and last the same as a whole config."""
    choices = Choices(
        signal_length=plan.windows.shape[1],
        measurements=row["measurements"],
        matrix=row["matrix"],
        folds=row["folds"],
        basis=row["basis"],
        method=row["method"],
        sample_rate_hz=recording.rate_hz,
    )
    if _PLAIN_UNIT.fullmatch(recording.unit):
        choices = choices._replace(unit=recording.unit)
    if choices.folds == AUTO:
        choices = choices._replace(design_flip_rate=design_flip_rate_for(plan.flip_rate))
    if command := command_for(choices, _SUGGESTED_FOLDER):
        yield f"\nTo start with that profile, run:\n\n    {command}"
        yield "\nOr save the rest of this as your config:\n"
    else:
        yield "\nTo start with that profile, save the rest of this as your config:\n"
    yield config_text(choices)


def _table_line(label: str, cells: Sequence[object]) -> str:
    return f"{label:20}" + "".join(f"{cell:>7}" for cell in cells)


def _cheapest(rows: Sequence[Row], target_db: float) -> Row | None:
    """Of those that reach the target, the one with the fewest bits; on a tie, the better."""
    enough = [row for row in rows if row["median_snr_db"] >= target_db]
    return min(enough, key=lambda row: (row["measurements"], -_merit_db(row)), default=None)


def _merit_db(row: Row) -> float:
    """`bayes` tries several bases whichever is named, so they often tie but for chance."""
    is_usual = (row["method"], row["basis"]) == ("bayes", "dct")
    return float(row["median_snr_db"] + (_CLEAR_LEAD_DB if is_usual else 0))


def _described(row: Row) -> str:
    return f"{label_of(row)} at M = {row['measurements']} and {row['folds']} folds"


def _line_warning(
    cheapest: Row, keeps_lines: Row | None, plan: BudgetPlan, target_db: float
) -> str:
    lines = f"the lines down to {plan.line_depth_db:g} dB under the strongest"
    remedy = f"No budget keeps {lines}."
    if keeps_lines:
        remedy = f"Keeping {lines} takes {_described(keeps_lines)}."
    return (
        f"\n{_described(cheapest)} reaches {target_db:g} dB, but a weak spectral line comes back "
        f"{cheapest['line_loss_db']:.1f} dB low.\n{remedy}"
    )


def _recommendation(row: Row, plan: BudgetPlan, target_db: float) -> str:
    length = plan.windows.shape[1]
    measurements = row["measurements"]
    frames = math.ceil(measurements / DEFAULT_FRAME_BITS)
    framed_bytes = math.ceil(measurements / 8) + HEADER_BYTES * frames
    return (
        f"\nTo reach {target_db:g} dB, use M = {measurements} in the {row['basis']} basis: "
        f"{row['median_snr_db']:.1f} dB for {measurements / length:g} bits a sample, "
        f"or {8 * framed_bytes / length:.1f} with the headers of {DEFAULT_FRAME_BITS}-bit frames "
        f"({framed_bytes} bytes a window)."
    )
