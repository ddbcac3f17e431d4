"""`onebit-rx` as a child process on this machine, for the demo and the benchmarks."""

import contextlib
import socket
import subprocess
import sys
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def onebit_rx(*arguments: object, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    # -P: a folder named `receiver` in the working directory must not stand in for the package.
    command = [sys.executable, "-P", "-m", "receiver", *map(str, arguments)]
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:  # It is still compiling.
                process.kill()


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]
