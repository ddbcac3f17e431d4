"""A small disk, and a network that can be cut. Both need root."""

import contextlib
import os
import secrets
import subprocess

import pytest

from tests.support import require


def _do(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode and os.geteuid():
        pytest.skip(f"this needs root: {done.stderr.strip()}")
    assert not done.returncode, done.stderr


@contextlib.contextmanager
def small_disk(folder, size_mib):
    folder.mkdir()
    _do("mount", "-t", "tmpfs", "-o", f"size={size_mib}m", "tmpfs", folder)
    try:
        yield folder
    finally:
        _do("umount", "--lazy", folder)


def fill(folder):
    """Take all the room that is left on its disk. Returns the file that has it."""
    filler = folder / "filler"
    with filler.open("ab", buffering=0) as file, contextlib.suppress(OSError):
        while True:
            file.write(bytes(1 << 16))
    return filler


class Network:
    """Two namespaces of our own, with one cable between them and none to anywhere else."""

    GATEWAY = "10.77.0.1"

    def __init__(self):
        tag = secrets.token_hex(3)
        self._names = gateway, field = f"onebit-gateway-{tag}", f"onebit-field-{tag}"
        self.on_gateway = ["ip", "netns", "exec", gateway]  # To put before a command
        self.in_field = ["ip", "netns", "exec", field]

    def __enter__(self):
        require("ip")
        gateway, field = self._names
        with contextlib.ExitStack() as stack:
            for name in self._names:
                _do("ip", "netns", "add", name)
                stack.callback(_do, "ip", "netns", "delete", name)
            _do(
                "ip",
                "-n",
                gateway,
                "link",
                "add",
                "cable",
                "type",
                "veth",
                "peer",
                "cable",
                "netns",
                field,
            )
            for name, address in ((gateway, self.GATEWAY), (field, "10.77.0.2")):
                _do("ip", "-n", name, "address", "add", f"{address}/24", "dev", "cable")
                _do("ip", "-n", name, "link", "set", "cable", "up")
                _do("ip", "-n", name, "link", "set", "lo", "up")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @contextlib.contextmanager
    def cut(self):
        """Packets vanish both ways, and neither end is told."""
        gateway, _ = self._names
        _do("ip", "-n", gateway, "link", "set", "cable", "down")
        try:
            yield
        finally:
            _do("ip", "-n", gateway, "link", "set", "cable", "up")
