"""The C encoder on bare Cortex-M processors, under QEMU, against the Python encoder."""

import numpy as np
import pytest

from receiver import Encoder, Hadamard
from tests.processes import run
from tests.sensing.windows import awkward
from tests.support import ROOT

SOURCES = ROOT / "examples" / "c"
FIRMWARE = ROOT / "tests" / "firmware"
SENSING = Hadamard(4000, 1000, 1, 2)
WINDOWS = [each.astype(int) for each in awkward(SENSING).values()]
BOARDS = {
    "cortex-m4": ("mps2-an386", ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"], 1_000_000),
    "cortex-m0": ("microbit", [], 2_000_000),
}


def reports(folder, processor):
    """What the firmware says, as (label, bytes)."""
    machine, flags, _ = BOARDS[processor]
    rows = ",\n".join("{" + ",".join(map(str, window)) + "}" for window in WINDOWS)
    (folder / "windows.h").write_text(f"static const int16_t WINDOWS[][1000] = {{{rows}}};\n")
    built = run(
        "arm-none-eabi-gcc", f"-mcpu={processor}", "-mthumb", *flags, "-O2", "-Wall", "-Werror",
        "-nostartfiles", "--specs=nano.specs", "-ffunction-sections", "-Wl,--gc-sections",
        "-T", FIRMWARE / "board.ld", "-I", folder, "-I", SOURCES, "-o", folder / "firmware.elf",
        FIRMWARE / "firmware.c", SOURCES / "onebit.c", SOURCES / "onebit_hadamard.c", "-lm",
    )  # fmt: skip
    assert built.returncode == 0, built.stderr
    done = run(
        "qemu-system-arm", "-M", machine, "-display", "none", "-serial", "none", "-nic", "none",
        "-semihosting", "-icount", "shift=0", "-kernel", folder / "firmware.elf",
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    lines = [line.partition(" ") for line in done.stderr.splitlines() if "warning" not in line]
    return [(label, bytes.fromhex(text)) for label, _, text in lines]


@pytest.mark.needs("cortex-m")
@pytest.mark.parametrize("processor", BOARDS)
def test_it_gives_the_python_encoders_frames_within_its_budgets(tmp_path, processor):
    said = reports(tmp_path, processor)
    encoder = Encoder(7, matrix=SENSING, boot=9)
    expected = [frame for window in WINDOWS for frame in encoder.encode(window)]
    frames = [data for label, data in said if label == "frame"]
    for frame, wanted in zip(frames, expected, strict=True):
        assert (frame[:36], frame[48:]) == (wanted[:36], wanted[48:])
        mean_and_norm, exact = (np.frombuffer(each[36:44], "<f4") for each in (frame, wanted))
        np.testing.assert_allclose(mean_and_norm, exact, rtol=1e-6)

    def most(name):
        return max(int.from_bytes(data, "little") for label, data in said if label == name)

    print(f"{processor}: {most('instructions')} instructions, {most('ram_bytes')} bytes of RAM")
    assert 100_000 < most("instructions") <= BOARDS[processor][2]
    assert 10_000 < most("ram_bytes") < 12_000
