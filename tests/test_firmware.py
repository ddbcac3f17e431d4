"""The C encoder on bare Cortex-M processors, under QEMU, against the Python encoder."""

import numpy as np
import pytest

from receiver import Encoder, Hadamard
from receiver.protocol.encoder import normalise
from tests.processes import run
from tests.sensing.windows import awkward, lifelike
from tests.support import ROOT

SOURCES = ROOT / "examples" / "c"
FIRMWARE = ROOT / "tests" / "firmware"
WINDOWS = [
    each.astype(int) for each in (awkward(Hadamard(4000, 1000, 1)) | lifelike(1000)).values()
]
FPU = ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
BOARDS = {
    "cortex-m4": ("mps2-an386", ["-mcpu=cortex-m4", *FPU]),
    "cortex-m4 without its FPU": ("mps2-an386", ["-mcpu=cortex-m4"]),
    "cortex-m0": ("microbit", ["-mcpu=cortex-m0"]),
}
BUDGETS = [  # Instructions a window, and bytes of RAM
    ("cortex-m4", 2, 1_000_000, 12_000),
    ("cortex-m0", 2, 2_000_000, 12_000),
    ("cortex-m4", "auto", 1_200_000, 16_000),
    ("cortex-m4 without its FPU", "auto", 1_200_000, 16_000),
    ("cortex-m0", "auto", 6_000_000, 16_000),
]


def reports(folder, board, folds):
    """What the firmware says, as (label, bytes)."""
    machine, flags = BOARDS[board]
    flags = [*flags, f"-DFOLDS={'ONEBIT_AUTO' if folds == 'auto' else folds}"]
    rows = ",\n".join("{" + ",".join(map(str, window)) + "}" for window in WINDOWS)
    (folder / "windows.h").write_text(f"static const int16_t WINDOWS[][1000] = {{{rows}}};\n")
    built = run(
        "arm-none-eabi-gcc", "-mthumb", *flags, "-O2", "-Wall", "-Werror",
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
@pytest.mark.parametrize(("board", "folds", "most_instructions", "most_ram"), BUDGETS)
def test_it_gives_the_python_encoders_frames_within_its_budgets(
    tmp_path, board, folds, most_instructions, most_ram
):
    said = reports(tmp_path, board, folds)
    sensing = Hadamard(4000, 1000, 1, folds)
    ladders = [int.from_bytes(data, "little") for label, data in said if label == "ladder"]
    assert ladders == sensing.choose_ladders(normalise(np.array(WINDOWS, float)).unit).tolist()
    encoder = Encoder(7, matrix=sensing, boot=9)
    expected = [frame for window in WINDOWS for frame in encoder.encode(window)]
    frames = [data for label, data in said if label == "frame"]
    for frame, wanted in zip(frames, expected, strict=True):
        assert (frame[:36], frame[48:]) == (wanted[:36], wanted[48:])
        mean_and_norm, exact = (np.frombuffer(each[36:44], "<f4") for each in (frame, wanted))
        np.testing.assert_allclose(mean_and_norm, exact, rtol=1e-6)

    def most(name):
        return max(int.from_bytes(data, "little") for label, data in said if label == name)

    print(f"{board}, {folds} folds: {most('instructions')} instructions, {most('ram_bytes')} bytes")
    assert 100_000 < most("instructions") <= most_instructions
    assert 10_000 < most("ram_bytes") < most_ram
