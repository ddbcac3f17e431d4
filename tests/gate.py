"""Holds one method's decodes until a test lets them go, so that no test relies on their speed.
As the method `archive`, it holds the archive's commits instead, as a stalled disk does. As the
method `sender`, it holds what the relay or the simulator sends after its first `FREE_FRAMES`.

A decode connects to the gate's socket and waits to be hung up on. With no listener, it is open.
Give a gate to `Daemon` or `processes.start`.
"""

import contextlib
import secrets
import socket
import struct
import tempfile
from pathlib import Path

FREE_FRAMES = 10_000


class Gate:
    """Open, except in a `with gate.shut()` block."""

    def __init__(self, method):
        self.method = method
        # A path, since an abstract address would not reach into another network namespace
        self.address = f"{tempfile.gettempdir()}/onebit-gate-{secrets.token_hex(8)}"

    @contextlib.contextmanager
    def shut(self):
        with contextlib.ExitStack() as self._held, socket.socket(socket.AF_UNIX) as self._listener:
            self._listener.bind(self.address)
            self._held.callback(Path(self.address).unlink)
            self._listener.listen()
            self._listener.settimeout(240)  # A process may have to compile the method first.
            yield

    def wait_for_a_decode(self):
        """The id of a process in which one more decode is now held."""
        caller = self._held.enter_context(self._listener.accept()[0])
        return struct.unpack("3i", caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]


def install(address, method):
    """Put this process's decodes by `method` behind the gate at `address`."""
    from receiver.archive.store import Store
    from receiver.clients.sender import Sender
    from receiver.recovery.engine import Engine

    def behind_gate(real, is_held):
        def held(self, *arguments):
            if is_held(self):
                with socket.socket(socket.AF_UNIX) as gate, contextlib.suppress(OSError):
                    gate.connect(address)
                    gate.recv(1)
            return real(self, *arguments)

        return held

    Engine.recover = behind_gate(Engine.recover, lambda engine: engine.method.name == method)
    Store.append = behind_gate(Store.append, lambda store: method == "archive")
    Sender._write = behind_gate(
        Sender._write, lambda sender: method == "sender" and sender.queue.sent_frames > FREE_FRAMES
    )
