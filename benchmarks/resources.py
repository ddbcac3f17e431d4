"""Memory, start-up time and idle load, beside a process that does the least that it could."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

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
