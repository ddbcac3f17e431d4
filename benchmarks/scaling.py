"""Time and memory at ten times N, M and the sensors."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import receiver
from benchmarks.processes import PAPER, daemon, windows_a_second
from benchmarks.timing import (
    Cost,
    K,
    M,
    N,
    duration,
    in_turn,
    problems,
    seconds_each,
    sparse_signals,
)


def run(_: Path | None) -> Iterator[str]:
    sizes = {"10x N": (10 * N, M), "10x M": (N, 10 * M)}
    for method in ("history", "bayes"):
        for name, size in sizes.items():
            usual, large = in_turn(_decode_time(method, N, M), _decode_time(method, *size))
            yield (
                f"{method}, decode, {name}: {duration(large)} "
                f"against {duration(usual)}: {large / usual:.1f}x"
            )

    base = _daemon_cost(PAPER, sensors=100)
    for name, (length, measurements) in sizes.items():
        profile = PAPER | {"signal_length": length, "measurements": measurements}
        yield _against(name, _daemon_cost(profile, sensors=100), base)
    yield _against("10x sensors", _daemon_cost(PAPER, sensors=1000), base)


def _against(name: str, cost: Cost, base: Cost) -> str:
    return (
        f"daemon, {name}: {cost.seconds / base.seconds:.1f}x the time, "
        f"{cost.mib / base.mib:.2f}x the memory ({cost.mib:.0f} MiB)"
    )


def _decode_time(method: str, length: int, measurements: int) -> Any:
    matrix, windows = problems(sparse_signals(50, length), measurements)
    decoder = receiver.Decoder(matrix, method, K)
    return lambda: seconds_each(decoder.decode, windows)


def _daemon_cost(profile: dict[str, Any], sensors: int) -> Cost:
    """What a window from every sensor takes."""
    with daemon(profile) as running:
        (rate,) = in_turn(lambda: windows_a_second(running, profile, sensors, 100), rounds=3)
        return Cost(sensors / rate, running.process.memory_info().rss / 2**20)
