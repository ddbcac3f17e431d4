"""Builds examples/firmware, and runs it under QEMU."""

import contextlib
import re
import struct

from tests.processes import background, run
from tests.support import ROOT


def make(folder, definitions, *variables):
    settings = (f"BUILD={folder}", f"CPPFLAGS={definitions}", *variables)
    return run("make", "-C", ROOT / "examples" / "firmware", *settings)


def qemu_command(folder, definitions, *variables):
    """Builds it first."""
    built = make(folder, definitions, *variables)
    assert built.returncode == 0, built.stderr
    return running(folder)


def running(folder):
    """The command for the firmware that was built there. It lacks only `-serial` and `-icount`."""
    return (
        "qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting",
        "-kernel", folder / "firmware.elf",
    )  # fmt: skip


def loader_flags(folder, recording):
    """What makes it the board's signal."""
    path = folder / "recording.raw"
    path.write_bytes(struct.pack("<I", recording.size) + recording.astype("<i2").tobytes())
    return "-device", f"loader,file={path},addr=0x21000000,force-raw=on"


@contextlib.contextmanager
def emulated_board(folder, definitions, *flags):
    """Gives the pty of its UART, which carries up to 20 windows a second.

    While the board works, its clock counts a nanosecond for each instruction. So a busy host makes
    it slower, but cannot make it overrun.
    """
    command = qemu_command(folder, f"-DSAMPLE_RATE_HZ=20000 {definitions}")
    with background(*command, "-icount", "shift=0", "-serial", "pty", *flags) as qemu:
        yield re.search(r"/dev/pts/\d+", qemu.stdout.readline())[0]
