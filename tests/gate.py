"""Holds one method's decodes until a test lets them go, so that no test relies on their speed.

A decode connects to the gate's socket and waits to be hung up on. With no listener, it is open.
As a program, `gate.py ADDRESS METHOD onebit-rx ARGUMENTS...` runs the real command behind a gate.
"""

import contextlib
import secrets
import socket
import struct
import sys


class Gate:
    """Open, except in a `with gate.shut()` block."""

    def __init__(self, method):
        self.method = method
        self.address = f"onebit-gate-{secrets.token_hex(8)}"
        self.prefix = [sys.executable, "-P", __file__, self.address, method]  # For `Daemon`

    @contextlib.contextmanager
    def shut(self):
        with contextlib.ExitStack() as self._held, socket.socket(socket.AF_UNIX) as self._listener:
            self._listener.bind(f"\0{self.address}")
            self._listener.listen()
            self._listener.settimeout(240)  # A process may have to compile the method first.
            yield

    def wait_for_a_decode(self):
        """The id of a process in which one more decode is now held."""
        caller = self._held.enter_context(self._listener.accept()[0])
        return struct.unpack("3i", caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]


def install(address, method):
    """Put this process's decodes by `method` behind the gate at `address`."""
    from receiver.recovery.engine import Engine

    real = Engine.recover

    def recover(self, windows):
        if self.method.name == method:
            with socket.socket(socket.AF_UNIX) as gate, contextlib.suppress(ConnectionError):
                gate.connect(f"\0{address}")
                gate.recv(1)
        return real(self, windows)

    Engine.recover = recover


if __name__ == "__main__":
    from receiver.cli import main

    install(*sys.argv[1:3])
    sys.exit(main(sys.argv[4:]))
