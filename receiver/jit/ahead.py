"""Compiles kernels before they are needed, on every core.

Numba compiles one function at a time in a process, so the work is shared out to forked copies of
this one. They fill the cache on disk, and this process loads from it.
"""

import contextlib
import gc
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed

from receiver.jit.kernels import KERNELS
from receiver.machine import spare_memory_bytes, usable_cores

_WORKER_BYTES = 200 << 20  # What a worker adds at its peak, with a margin


def load_kernels(report: Callable[[int, int], None]) -> None:
    """Make the kernels of every imported module ready; on one core, if other threads are running.

    If any must be compiled, `report` gets how many of them are done, and how many there are.
    """
    missing = [
        index for index, each in enumerate(KERNELS) if not each.is_loaded and not each.is_cached
    ]
    workers = min(usable_cores(), spare_memory_bytes() // _WORKER_BYTES, len(missing))
    may_fork = threading.active_count() == 1
    can_share = may_fork and workers > 1 and KERNELS[missing[0]].can_be_cached
    with contextlib.ExitStack() as stack:
        in_order_done: Iterator[int] = iter(missing)
        if can_share:
            with contextlib.suppress(OSError, NotImplementedError):  # As with no /dev/shm
                in_order_done = stack.enter_context(_compiling_in_workers(missing, workers))
        if missing:
            report(0, len(missing))
        for done, index in enumerate(in_order_done, start=1):
            if not KERNELS[index].is_cached:
                _compile(index)
            report(done, len(missing))
    KERNELS[-1].load_in_order()


@contextlib.contextmanager
def _compiling_in_workers(indices: list[int], workers: int) -> Iterator[Iterator[int]]:
    """The indices as they are done. One that a worker failed at is still not cached."""
    fork = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, fork, initializer=_become_worker)
    try:
        tasks = {}
        with contextlib.suppress(BrokenExecutor):
            for index in _spread(indices, workers):
                tasks[pool.submit(_compile, index)] = index
        yield (tasks[task] for task in as_completed(tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _spread(indices: list[int], workers: int) -> list[int]:
    """Takes from `workers` stretches of the list in turn. A kernel mostly calls those just before
    it, so workers that took neighbours would wait for each other."""
    stretch = math.ceil(len(indices) / workers)
    return [index for offset in range(stretch) for index in indices[offset::stretch]]


def _compile(index: int) -> None:
    _ = KERNELS[index].compiled


def _become_worker() -> None:
    """A worker has nothing to finish: a signal ends it, and so does the end of its parent."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(0)

    gc.freeze()  # Collections would crawl through all of Numba, and copy its pages.
    gc.set_threshold(50_000)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
