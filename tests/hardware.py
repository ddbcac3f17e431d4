"""A small disk, and a network that can be cut. They need `mounts` and `networks`."""

import contextlib
import secrets

from tests.processes import run


def _do(*command):
    run(*command, check=True)


@contextlib.contextmanager
def small_disk(folder, size_mib):
    folder.mkdir()
    _do("mount", "-t", "tmpfs", "-o", f"size={size_mib}m", "tmpfs", folder)
    try:
        yield folder
    finally:
        _do("umount", "--lazy", folder)


def fill(folder):
    """Take all the space that is left on its disk. Returns the file that has it."""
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
        self.gateway = f"onebit-gateway-{tag}"  # Each is a `network` for `processes.start`.
        self.field = f"onebit-field-{tag}"

    def __enter__(self):
        gateway, field = self.gateway, self.field
        with contextlib.ExitStack() as stack:
            for name in (gateway, field):
                _do("ip", "netns", "add", name)
                stack.callback(_do, "ip", "netns", "delete", name)
            cable = ("cable", "type", "veth", "peer", "cable", "netns", field)
            _do("ip", "-n", gateway, "link", "add", *cable)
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
        _do("ip", "-n", self.gateway, "link", "set", "cable", "down")
        try:
            yield
        finally:
            _do("ip", "-n", self.gateway, "link", "set", "cable", "up")
