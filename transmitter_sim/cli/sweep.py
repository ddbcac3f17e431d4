"""Rerun the paper's experiments with every method, or size a link for your recording.

With --input it finds the fewest bits that reach --target-snr, and ends with a config for them.
Either way it writes a CSV and figures, and sets plain PCM in the same bits beside the results.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from receiver.cli import values
from receiver.cli.options import add_flag, add_scheduler
from receiver.errors import InputError, require_extra
from receiver.ranges import FOLDS
from receiver.recovery.methods import METHODS
from transmitter_sim.cli.flags import add_flips_and_seed, add_input, recording_from

_EXPERIMENTS = ("alpha", "measurements", "sparsity", "flip_rate", "given_sparsity", "time")
# Under a Hadamard matrix, `bayes` tries several bases for each window, whichever is named.
_USUAL_BASES = {"hadamard": ("dct",), "gaussian": ("identity", "dct", "fourier", "sym8")}
_TARGET_DB = 15.0
_LINE_DEPTH_DB = 35.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = partial(add_flag, parser)
    add("--output -o FOLDER", Path, "for the results", default=Path("sweep"))
    add(
        "--trials W",
        values.between(1, 100_000),
        "windows a point (default: 100, or 30 of a recording)",
    )
    add("--no-figures", bool, "write only the CSV, as without the plot extra")
    add_scheduler(parser)
    _add_paper_flags(parser)
    add_input(parser)
    _add_sizing_flags(parser)
    add_flips_and_seed(parser, 0.1)


def _add_paper_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the paper")
    group.add_argument(
        "--experiments",
        nargs="+",
        choices=_EXPERIMENTS,
        default=_EXPERIMENTS,
        metavar="NAME",
        help=f"from {', '.join(_EXPERIMENTS)} (default: all)",
    )
    group.add_argument(
        "--methods",
        nargs="+",
        choices=METHODS,
        metavar="NAME",
        help=f"from {', '.join(METHODS)} (default: all)",
    )


def _add_sizing_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sizing a link for a recording")
    add = partial(add_flag, group)
    add("--target-snr DB", values.between(-20.0, 200.0), "the median to reach", default=_TARGET_DB)
    add(
        "--line-depth DB",
        values.between(0.0, 200.0),
        "keep the level of spectral lines this far under the strongest "
        f"(default: {_LINE_DEPTH_DB:g}, or only a warning if --target-snr is given)",
    )
    add("--signal-length N", values.between(2, 65536), "in a window", default=1000)
    group.add_argument(
        "--bases",
        nargs="+",
        metavar="NAME",
        help="compare these, and history beside bayes "
        f"(default: dct alone, or with a gaussian matrix {' '.join(_USUAL_BASES['gaussian'])})",
    )
    add("--matrix", ("hadamard", "gaussian"), "the kind that the sensor has", default="hadamard")
    add(
        "--most-folds COUNT",
        values.within(FOLDS),
        f"under {FOLDS.high}, find the best number up to this in place of 'folds: auto'",
        default=FOLDS.high,
    )


def run(arguments: argparse.Namespace) -> int:
    if not arguments.no_figures:
        try:
            require_extra("matplotlib", "plot")
        except InputError as error:
            print(f"note: there will be a table, but no figures: {error}", file=sys.stderr)
            arguments.no_figures = True
    if arguments.input or arguments.column:
        _sweep_recording(arguments)
    elif arguments.sample_rate:
        raise InputError("--sample-rate is that of a recording; give one with --input")
    else:
        _sweep_paper(arguments)
    return 0


def _sweep_paper(arguments: argparse.Namespace) -> None:
    from transmitter_sim.sweep import paper

    labels = tuple(arguments.methods or paper.LABELS)
    plan = paper.PaperPlan(arguments.trials or 100, arguments.seed, labels)
    points = [point for point in paper.points() if point.experiment in arguments.experiments]
    _warm_up(METHODS, arguments)
    rows = _collect(paper.run_point, plan, points, arguments, "paper.csv")
    timed = [row for row in rows if row["experiment"] == "time" and "seconds" in row]
    if timed:
        print("N = 1000, M = 4000, K = 10, 10% flips:\n")
        print(f"{'method':14}{'mean error':>11}{'ms a window':>13}")
        for row in timed:
            print(f"{row['method']:14}{row['mean_error']:>11.4f}{row['seconds'] * 1e3:>13.3f}")
    if not arguments.no_figures:
        from transmitter_sim.sweep.figures import draw_paper

        draw_paper(rows, arguments.output)
    _say_where(arguments)


def _sweep_recording(arguments: argparse.Namespace) -> None:
    from receiver.sensing.bases import check_basis
    from transmitter_sim.sweep import advice, budgets

    bases = tuple(arguments.bases or _USUAL_BASES[arguments.matrix])
    for basis in bases:
        check_basis(basis)
    recording = recording_from(arguments)
    assert recording
    length = arguments.signal_length
    windows = budgets.pick_windows(recording.samples, length, arguments.trials or 30)
    plan = budgets.BudgetPlan(
        windows=windows,
        bases=bases,
        flip_rate=arguments.flip_rate,
        seed=arguments.seed,
        matrix=arguments.matrix,
        most_folds=arguments.most_folds,
        line_depth_db=_LINE_DEPTH_DB if arguments.line_depth is None else arguments.line_depth,
        with_history=bool(arguments.bases) or arguments.matrix == "gaussian",
    )
    sizes = budgets.budgets_for(length, plan.matrix)
    if not sizes:
        raise InputError(f"no Gaussian matrix fits windows of {length}; use --matrix hadamard")
    _warm_up(plan.methods, arguments)
    rows = _collect(budgets.run_budget, plan, sizes, arguments, "recording.csv")
    target_db = arguments.target_snr
    is_default_target = target_db is _TARGET_DB  # A value that was given is another object.
    must_keep_lines = is_default_target or arguments.line_depth is not None
    print(*advice.snr_table(rows, plan), sep="\n")
    advised = advice.advise(rows, plan, target_db, must_keep_lines)
    print(*advised.remarks, sep="\n")
    if not arguments.no_figures:
        from transmitter_sim.sweep.figures import draw_recording

        draw_recording(rows, target_db, arguments.output)
    _say_where(arguments)
    print(*advice.ways_to_start(advised.row, plan, recording), sep="\n", end="")


def _say_where(arguments: argparse.Namespace) -> None:
    print(f"\nwrote the results to {arguments.output}")


def _warm_up(methods: Iterable[str], arguments: argparse.Namespace) -> None:
    """A cluster's workers do that for themselves."""
    from receiver.cli.warmup import warm_up

    if not arguments.scheduler:
        kinds = [METHODS[name] for name in methods]
        warm_up(each for kind in kinds for each in (kind.solver, kind.fast_solver) if each)


def _collect(
    function: Callable[[Any, Any], list[dict[str, Any]]],
    plan: Any,
    tasks: Sequence[Any],
    arguments: argparse.Namespace,
    name: str,
) -> list[dict[str, Any]]:
    """Run the tasks, showing progress, and save their rows."""
    import csv

    from tqdm import tqdm

    from receiver.files.output import replacing
    from receiver.parallel import ordered_map

    outcomes = ordered_map(function, plan, tasks, arguments.scheduler)
    arguments.output.mkdir(parents=True, exist_ok=True)
    with (
        replacing(arguments.output / name, arguments.input) as scratch,
        scratch.open("w", newline="") as file,
    ):
        rows = []
        for outcome in tqdm(outcomes, "sweep", len(tasks), unit="point", disable=None):
            rows += outcome
        # Rows differ in their keys, so take all, in the order in which they first appear.
        columns = dict.fromkeys(key for row in rows for key in row)
        writer = csv.DictWriter(file, list(columns))
        writer.writeheader()
        writer.writerows(rows)
    return rows
