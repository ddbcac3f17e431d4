"""The sweeps' figures."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transmitter_sim.sweep.budgets import label_of
from transmitter_sim.sweep.paper import LABELS
from transmitter_sim.sweep.trials import Row

# Okabe and Ito's colours, which colour-blind readers can tell apart
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^vP.x"


class _Captions(NamedTuple):
    """The words on one of a sweep's plots."""

    x_label: str
    title: str


# By experiment, whose name is also the key of the value that it varies
_ERROR_PLOTS = {
    "measurements": _Captions("Measurements M", "K = 10, 10% flips"),
    "sparsity": _Captions("Sparsity K", "M = 4000, 10% flips"),
    "flip_rate": _Captions("Flip rate", "M = 4000, K = 10"),
    "given_sparsity": _Captions("K that the method is told", "M = 4000, true K = 10, 10% flips"),
}


def draw_paper(rows: Sequence[Row], folder: Path) -> None:
    by_experiment: dict[str, list[Row]] = {}
    for row in rows:
        by_experiment.setdefault(row["experiment"], []).append(row)
    with_errors = {name: by_experiment[name] for name in _ERROR_PLOTS if name in by_experiment}
    if with_errors:
        _draw_errors(with_errors, folder / "errors.png")
    if "alpha" in by_experiment:
        _draw_alpha(by_experiment["alpha"], folder / "alpha.png")


def _draw_errors(by_experiment: dict[str, list[Row]], path: Path) -> None:
    figure, panels = _panels(len(by_experiment))
    for axes, (name, rows) in zip(panels, by_experiment.items(), strict=True):
        _lines(axes, rows, name, "mean_error", _method_of)
        captions = _ERROR_PLOTS[name]
        axes.set(xlabel=captions.x_label, title=captions.title, ylabel="Mean error", yscale="log")
    _save(figure, path)


def _draw_alpha(rows: Sequence[Row], path: Path) -> None:
    figure, (accuracy, time) = _panels(2)
    _lines(accuracy, rows, "measurements", "support_accuracy", _method_of)
    accuracy.set(ylabel="Share of the support found")
    _lines(time, rows, "measurements", "seconds", _method_of)
    time.set(ylabel="Seconds a window", yscale="log")
    for axes in (accuracy, time):
        axes.set(xlabel="Measurements M", title="HISTORY, K = 10, 10% flips")
    _save(figure, path)


def draw_recording(rows: Sequence[Row], target_db: float, folder: Path) -> None:
    methods = list(dict.fromkeys(row["method"] for row in rows if row["method"] != "pcm"))
    figure, panels = _panels(len(methods))
    pcm = [row for row in rows if row["method"] == "pcm"]
    best_db = max(row["median_snr_db"] for row in rows if row["method"] != "pcm")
    top = max(target_db, best_db) + 5  # PCM without flips would dwarf the rest.
    for axes, method in zip(panels, methods, strict=True):
        own = [row for row in rows if row["method"] == method]
        _lines(axes, own + pcm, "measurements", "median_snr_db", _basis_of)
        axes.axhline(target_db, color="black", linewidth=0.8, linestyle=":", label="target")
        title = f"{method}, {rows[0]['flip_rate']:.0%} flips"
        axes.set(xlabel="Bits a window, M", ylabel="Median SNR (dB)", title=title, ylim=(-3, top))
    _save(figure, folder / "recording.png")


def _method_of(row: Row) -> str:
    return str(row["method"])


def _basis_of(row: Row) -> str:
    """PCM has none, and goes by its label."""
    return str(row["basis"]) or label_of(row)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2)
    lines = math.ceil(count / columns)
    figure = Figure((5 * columns + 1.6, 3.7 * lines), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, index + 1) for index in range(count)]


def _lines(axes: Axes, rows: Sequence[Row], x: str, y: str, name_of: Callable[[Row], str]) -> None:
    """A line for each name, through the rows' values under the keys `x` and `y`."""
    names = dict.fromkeys(map(name_of, rows))
    for position, name in enumerate(names):
        # A method keeps its colour from figure to figure.
        place = LABELS.index(name) if name in LABELS else position
        style = place % len(_COLOURS)
        own = [row for row in rows if name_of(row) == name]
        axes.plot(
            [row[x] for row in own],
            [row[y] for row in own],
            "--" if name.startswith("pcm") else "-",
            color=_COLOURS[style],
            marker=_MARKERS[style],
            markersize=4,
            label=name,
        )
    axes.grid(alpha=0.3)


def _save(figure: Figure, path: Path) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=100)
