"""Runs `onebit-rx` and `onebit-sim` for tests: the child's side of `processes.py`.

`launcher.py serve FD` loads the product once, and then forks a copy of itself for each request on
that socket. `launcher.py run SETUP PROGRAM ARGUMENTS...` runs one command in a fresh interpreter.
A setup is JSON, with the constants to replace, a gate, and a network namespace.
"""

import contextlib
import ctypes
import gc
import json
import os
import signal
import socket
import sys
import threading
import traceback
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name, walk_packages

PACKAGES = {"onebit-rx": "receiver", "onebit-sim": "transmitter_sim"}
MOST_REQUEST_BYTES = 1 << 17
SAVE_COVERAGE = signal.SIGUSR1  # It ends the process as SIGKILL would, but for that.

_NEEDING_EXTRAS = ("adapter", "figures", "hdf5", "__main__")


def run_command(setup, program, arguments):
    signal.signal(SAVE_COVERAGE, lambda *_: os._exit(0))
    if setup["network"]:
        with Path("/run/netns", setup["network"]).open() as namespace:
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
    for name, value in setup["constants"].items():
        module, _, constant = name.rpartition(".")
        assert hasattr(import_module(module), constant), name
        setattr(import_module(module), constant, value)
    if setup["gate"]:
        resolve_name("tests.gate:install")(*setup["gate"])
    return import_module(f"{PACKAGES[Path(program).name]}.cli").main(arguments)


def load_the_product():
    for package in PACKAGES.values():
        for module in walk_packages(import_module(package).__path__, f"{package}."):
            if not module.name.endswith(_NEEDING_EXTRAS):
                import_module(module.name)
    for name in ("scipy.fft", "scipy.io", "pywt", "tqdm", "zmq.auth.thread", "tests.gate"):
        import_module(name)
    resolve_name("receiver.cli.warmup:warm_up")([])
    gc.freeze()  # Or each child's collections would copy every page.


def serve(channel):
    """Each command is a grandchild whose parent exits at once, so that the test adopts it."""
    load_the_product()
    while True:
        request, streams, _, _ = socket.recv_fds(channel, MOST_REQUEST_BYTES, 3)
        if not request:
            return
        reader, writer = os.pipe()
        if not (middle := os.fork()):
            if pid := os.fork():
                os.write(writer, str(pid).encode())
                os.kill(os.getpid(), signal.SIGKILL)
            for descriptor in (channel.detach(), reader, writer):
                os.close(descriptor)
            become(json.loads(request), streams)
        os.waitpid(middle, 0)
        channel.send(os.read(reader, 32))
        for descriptor in (*streams, reader, writer):
            os.close(descriptor)


def become(request, streams):
    """Do what an interpreter does around a command, but for taking itself apart at the end."""
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    sys.stdin = os.fdopen(0)
    sys.stdout = os.fdopen(1, "w")
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace")
    os.environ.clear()
    os.environ.update(request["env"])
    os.chdir(request["cwd"])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    program, *arguments = request["command"]
    try:
        code = run_command(request["setup"], program, arguments)
    except SystemExit as stop:
        code = stop.code
    except BaseException:
        traceback.print_exc()
        code = 1
    for thread in threading.enumerate()[1:]:
        if not thread.daemon:
            thread.join()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(code)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    if sys.argv[1] == "serve":
        serve(socket.socket(fileno=int(sys.argv[2])))
        os._exit(0)
    sys.exit(run_command(json.loads(sys.argv[2]), sys.argv[3], sys.argv[4:]))
