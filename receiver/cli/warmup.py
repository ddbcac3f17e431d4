"""Compiles what a command is about to need, and shows how far it has got."""

import logging
import sys
from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import Any

from numba.core import entrypoints

from receiver.jit.ahead import load_kernels

log = logging.getLogger(__name__)

_LOG_LINES = 8


def warm_up(solvers: Iterable[str], on_progress: Callable[[str], None] | None = None) -> None:
    """Make ready the kernels of `solvers` and of all that is imported; silently, if cached."""
    # Numba would import every installed extension of its own, which takes a quarter of a second.
    # The modules that need one import it themselves.
    entrypoints._already_initialized = True
    for solver in solvers:
        resolve_name(solver)  # Importing it makes its kernels known.
    show = _Bar() if sys.stderr.isatty() else _log_some

    def report(done: int, count: int) -> None:
        show(done, count)
        if on_progress:
            on_progress(f"compiling kernels: {done} of {count}")

    load_kernels(report)


class _Bar:
    """A progress bar for compiling, which appears only at the first report."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, done: int, count: int) -> None:
        from tqdm import tqdm

        if self._bar is None:
            layout = "compiling kernels, once for this release: {bar:20} {n} of {total}, {elapsed}"
            self._bar = tqdm(total=count, bar_format=layout, mininterval=0, miniters=1)
        self._bar.update(done - self._bar.n)
        if done == count:
            self._bar.close()


def _log_some(done: int, count: int) -> None:
    if done == 0 or _LOG_LINES * done // count > _LOG_LINES * (done - 1) // count:
        log.info("compiling kernels: %d of %d", done, count)
