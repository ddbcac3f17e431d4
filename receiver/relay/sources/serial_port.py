"""A serial port, which may be unplugged and plugged in again.

Other programs cannot open it meanwhile, unless they run as root. Opening it raises DTR and RTS,
which resets some boards. `--leave-dtr-rts` sets neither, and leaves them up at closing; Linux
itself still raises them at the first open after the port is plugged in.
"""

import contextlib
import fcntl
import termios

import serial

from receiver.relay.sources.source import CHUNK_BYTES, Reopening

_CONTROL_FLAGS = 2  # Their place among a terminal's attributes


class _WithoutControlLines(serial.Serial):
    """pyserial has no setting for this: it sets both lines whenever it opens a port."""

    def _update_dtr_state(self) -> None:
        """Leave it alone."""

    def _update_rts_state(self) -> None:
        """Leave it alone."""


class SerialPort(Reopening):
    """It keeps other readers out, since each would get some of the bytes."""

    def __init__(self, path: str, baud: int, leaves_control_lines: bool) -> None:
        super().__init__(path)
        self.advice = f"check the wiring, and that the sender's baud rate is {baud} (--baud)"
        self._baud = baud
        self._leaves_control_lines = leaves_control_lines

    def _open(self) -> int:
        kind = _WithoutControlLines if self._leaves_control_lines else serial.Serial
        with contextlib.ExitStack() as opened:
            try:
                # Its `exclusive` is only an advisory lock, but that also stops root's second relay.
                self._port = opened.enter_context(
                    kind(self.name, self._baud, timeout=0, exclusive=True)
                )
                descriptor = self._port.fileno()
                if self._leaves_control_lines:
                    _keep_lines_up_at_close(descriptor)
            except (ValueError, termios.error) as error:  # The port refuses this rate, or has gone.
                raise OSError(str(error)) from None
            fcntl.ioctl(descriptor, termios.TIOCEXCL)
            opened.callback(_let_others_in, descriptor)
            self.resources.push(opened.pop_all())
        return descriptor

    def _receive(self) -> list[bytes]:
        return [self._port.read(CHUNK_BYTES)]


def _keep_lines_up_at_close(descriptor: int) -> None:
    """Linux raises them at every open. If they never fall, a board sees no edge."""
    attributes = termios.tcgetattr(descriptor)
    attributes[_CONTROL_FLAGS] &= ~termios.HUPCL
    termios.tcsetattr(descriptor, termios.TCSANOW, attributes)


def _let_others_in(descriptor: int) -> None:
    """A pseudo-terminal would stay shut after it is closed."""
    with contextlib.suppress(OSError):
        fcntl.ioctl(descriptor, termios.TIOCNXCL)
