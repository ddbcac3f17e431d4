"""POSIX signals, and wake-ups from other threads, as events that a loop can wait for."""

import contextlib
import os
import select
import signal
import threading
from collections.abc import Iterator
from types import FrameType

INTERRUPTED = 128 + signal.SIGINT  # The exit code


@contextlib.contextmanager
def stopping_between_steps() -> Iterator[threading.Event]:
    """Ctrl-C only sets the event, so that the block can finish its step. A second one raises."""
    stop = threading.Event()

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        stop.set()

    before = signal.signal(signal.SIGINT, note)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)


class Interrupts:
    """Turns signals into flags that a loop reads, and into a descriptor that it can poll.

    Make it on the main thread. `fd` becomes readable on a signal or a call of `wake`.
    """

    def __init__(self, reloadable: bool = False) -> None:
        self.stop = False
        self.reload = False
        self.nothing_to_finish = False  # While set, a request to stop ends the process at once.
        self.fd, self._write_fd = os.pipe()
        os.set_blocking(self.fd, False)
        os.set_blocking(self._write_fd, False)
        # A handler runs only between Python instructions, so by itself it would end no poll.
        signal.set_wakeup_fd(self._write_fd, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, *([signal.SIGHUP] if reloadable else [])):
            signal.signal(number, self._note)

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):  # A full pipe is as awake as can be.
            os.write(self._write_fd, b"\0")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self.fd, 1 << 16)

    def wait(self, timeout_s: float) -> None:
        select.select([self.fd], [], [], timeout_s)
        self.clear()

    def _note(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        elif self.nothing_to_finish:
            os._exit(0)  # An exception could be lost inside the compiler's callbacks.
        else:
            self.stop = True
