"""The sweeps' figures."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transmitter_sim.sweep.paper import LABELS
from transmitter_sim.sweep.recording import label_of
from transmitter_sim.sweep.trials import Row

# Okabe and Ito's colours, which colour-blind readers can tell apart
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^vP.x"
_ERROR_PLOTS = {
    "measurements": ("Measurements M", "K = 10, 10% flips"),
    "sparsity": ("Sparsity K", "M = 4000, 10% flips"),
    "flip_rate": ("Flip rate", "M = 4000, K = 10"),
    "given_sparsity": ("K that the method is told", "M = 4000, true K = 10, 10% flips"),
}


def draw_paper(rows: Sequence[Row], folder: Path) -> None:
    def of(experiment: str) -> list[Row]:
        return [row for row in rows if row["experiment"] == experiment]

    if shown := [name for name in _ERROR_PLOTS if of(name)]:
        figure, panels = _panels(len(shown))
        for axes, name in zip(panels, shown, strict=True):
            _lines(axes, of(name), name, "mean_error", lambda row: row["method"])
            label, title = _ERROR_PLOTS[name]
            axes.set(xlabel=label, title=title, ylabel="Mean error", yscale="log")
        _save(figure, folder / "errors.png")
    if of("alpha"):
        figure, panels = _panels(2)
        for axes, key, label in zip(
            panels,
            ("support_accuracy", "seconds"),
            ("Share of the support found", "Seconds a window"),
            strict=True,
        ):
            _lines(axes, of("alpha"), "measurements", key, lambda row: row["method"])
            axes.set(xlabel="Measurements M", ylabel=label, title="HISTORY, K = 10, 10% flips")
        panels[1].set(yscale="log")
        _save(figure, folder / "alpha.png")


def draw_recording(rows: Sequence[Row], target_db: float, folder: Path) -> None:
    figure, panels = _panels(2)
    pcm = [row for row in rows if row["method"] == "pcm"]
    top = max(target_db, *(row["median_snr_db"] for row in rows if row["method"] != "pcm")) + 5
    for axes, method in zip(panels, ("bayes", "history"), strict=True):
        own = [row for row in rows if row["method"] == method]
        _lines(
            axes,
            own + pcm,
            "measurements",
            "median_snr_db",
            lambda row: row["basis"] or label_of(row),
        )
        axes.axhline(target_db, color="black", linewidth=0.8, linestyle=":", label="target")
        title = f"{method}, {own[0]['flip_rate']:.0%} flips"
        axes.set(xlabel="Bits a window, M", ylabel="Median SNR (dB)", title=title, ylim=(-3, top))
    _save(figure, folder / "recording.png")


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns, lines = min(count, 2), -(-count // 2)
    figure = Figure((5 * columns + 1.6, 3.7 * lines), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, index + 1) for index in range(count)]


def _lines(axes: Axes, rows: Sequence[Row], x: str, y: str, name_of: Callable[[Row], str]) -> None:
    for position, name in enumerate(dict.fromkeys(map(name_of, rows))):
        style = (LABELS.index(name) if name in LABELS else position) % len(_COLOURS)
        xs, ys = zip(*((row[x], row[y]) for row in rows if name_of(row) == name), strict=True)
        dashes = "--" if name.startswith("pcm") else "-"
        axes.plot(
            xs, ys, dashes, color=_COLOURS[style], marker=_MARKERS[style], markersize=4, label=name
        )
    axes.grid(alpha=0.3)


def _save(figure: Figure, path: Path) -> None:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False
    )
    figure.savefig(path, dpi=100)
