"""Memory, start-up time and idle load, beside a process that does the least that it could."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import psutil

from benchmarks.processes import PAPER, REAL, daemon, windows_a_second
from benchmarks.timing import Cost, in_turn

_FLOOR = """
import numba, numpy, scipy, yaml, zmq
numba.njit(lambda values: values.sum())(numpy.ones(4))
print(flush=True)
input()
"""
_IDLE_S = 20


def run(_: Path | None) -> Iterator[str]:
    floor_mib = _floor().mib
    for name, profile in (("history", PAPER), ("bayes", REAL)):
        with daemon(profile) as running:
            windows_a_second(running, profile, 1000, 20 if name == "history" else 2)
            ours = running.process.memory_info().rss / 2**20
            yield (
                f"{name}, 1000 sensors: {ours:.0f} MiB, "
                f"floor {floor_mib:.0f}: {ours - floor_mib:.0f} MiB above"
            )
            if name == "history":
                running.process.cpu_percent()
                time.sleep(_IDLE_S)
                yield f"then idle: {running.process.cpu_percent():.2f}% of a core"

        def ready_s(profile: dict[str, object] = profile) -> float:
            with daemon(profile) as running:
                return running.ready_s

        ours, floor = in_turn(ready_s, lambda: _floor().seconds)
        ratio = ours / floor
        yield f"{name}, restart to ready: {ours:.2f} s, floor {floor:.2f}: within {ratio:.2f}x"
    cores = os.sched_getaffinity(0)
    on_all, on_one = in_turn(
        lambda: _first_start(cores), lambda: _first_start({min(cores)}), rounds=1
    )
    yield (
        f"bayes, first start: {on_all:.1f} s on {len(cores)} cores, "
        f"{on_one:.1f} s on one: {on_one / on_all:.2f}x faster"
    )


def _first_start(cores: set[int]) -> float:
    """Seconds to ready, with an empty cache. The daemon inherits the cores and the environment."""
    usual_cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        with (
            tempfile.TemporaryDirectory() as cache,
            patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
            daemon(REAL) as running,
        ):
            return running.ready_s
    finally:
        os.sched_setaffinity(0, usual_cores)


def _floor() -> Cost:
    """What it takes to import the core dependencies and compile one function."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", _FLOOR], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout
        process.stdout.readline()
        seconds = time.perf_counter() - began
        mib = psutil.Process(process.pid).memory_info().rss / 2**20
        process.communicate(b"\n")
    return Cost(seconds, mib)
