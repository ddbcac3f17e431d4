"""The example firmware's sampling and settings, on a clock that the host's load cannot affect."""

import re
import subprocess

import numpy as np
import pytest

from receiver import Hadamard
from receiver.protocol.headers import header_format
from tests.firmware.example import loader_flags, make, qemu_command
from tests.libonebit.reference import encoder_at
from tests.processes import background, run
from tests.support import ROOT
from transmitter_sim.sources import Vibration

pytestmark = pytest.mark.needs("cortex-m")

SENSING = Hadamard(4000, 1000, 1, "auto")
RECORDING = np.rint(9000 * Vibration(1000, np.random.default_rng(0)).windows(np.arange(7)))
WRAPPED = "-Wl,--wrap=board_read_sample,--wrap=board_sleep"
RUNNING_ADC = f"LDFLAGS={WRAPPED} {ROOT}/tests/firmware/running_adc.c"
# An instruction takes 64 ns, so that encoding takes about a quarter of a window's time at 4 kHz.
SLOW_PROCESSOR = ("-icount", "shift=6,sleep=off")
WINDOWS = 10
STACK_BYTES = 2560


def packets_for(number, boot, header, packet_bytes):
    samples = RECORDING[number % len(RECORDING)]
    encoder = encoder_at(SENSING, 7, boot, number)
    return b"".join(encoder.encode_packets(samples, packet_bytes=packet_bytes, header=header))


def first_header(sent, header):
    form = header_format(header)
    symbols = 2 * np.unpackbits(np.frombuffer(sent[: form.size], np.uint8)).astype(np.float32) - 1
    return next(form.read(symbols, [SENSING.fingerprint])).header


def sample(folder, rate_hz, header="full", packet_bytes=1000):
    """The first windows' numbers, and each total of overruns that the board reported.

    Each window must be, byte for byte, the part of the signal that its number says.
    """
    definitions = (
        f"-DSAMPLE_RATE_HZ={rate_hz} -DHEADER=ONEBIT_{header.upper()} "
        f"-DMOST_PACKET_BYTES={packet_bytes}"
    )
    command = qemu_command(folder, definitions, RUNNING_ADC)
    flags = (*SLOW_PROCESSOR, "-serial", "stdio", *loader_flags(folder, RECORDING))
    size = len(packets_for(0, 0, header, packet_bytes))
    with background(*command, *flags, stdin=subprocess.DEVNULL, text=False) as qemu:
        windows = [qemu.stdout.read(size) for _ in range(WINDOWS)]
        qemu.kill()
        log = qemu.stderr.read().decode()
    headers = [first_header(each, header) for each in windows]
    assert windows == [
        packets_for(each.window, each.boot, header, packet_bytes) for each in headers
    ]
    totals = [int(each) for each in re.findall(r"overruns: (\d+)\n", log)]
    return [each.window for each in headers], totals


@pytest.mark.parametrize(("header", "packet_bytes"), [("full", 255), ("coded", 255), ("plain", 32)])
def test_no_sample_is_missed_at_4_khz(tmp_path, header, packet_bytes):
    assert sample(tmp_path, 4000, header, packet_bytes) == (list(range(WINDOWS)), [])


@pytest.mark.parametrize("rate_hz", [20_000, 50_000])
def test_overruns_are_counted_and_skip_their_numbers(tmp_path, rate_hz):
    numbers, totals = sample(tmp_path, rate_hz)
    skipped_so_far = sorted({number - sent for sent, number in enumerate(numbers)} - {0})
    assert len(skipped_so_far) > 1
    assert totals[: len(skipped_so_far)] == skipped_so_far


@pytest.mark.parametrize(
    ("definitions", "advice"),
    [
        ("-DMOST_PACKET_BYTES=64", "-DHEADER=ONEBIT_CODED"),
        ("-DMOST_PACKET_BYTES=123", "Raise MOST_PACKET_BYTES"),
        ("-DMOST_PACKET_BYTES=124", "Raise MOST_PACKET_BYTES"),
        ("-DMOST_PACKET_BYTES=32 -DHEADER=ONEBIT_CODED", "-DHEADER=ONEBIT_PLAIN"),
        ("-DHEADER=3", "Set HEADER to"),
        ("-DSAMPLE_RATE_HZ=1", "Set SAMPLE_RATE_HZ"),
    ],
)
def test_a_setting_that_cannot_work_gives_one_error_which_names_the_fix(
    tmp_path, definitions, advice
):
    [error] = re.findall(r"error: (.*)", make(tmp_path, definitions).stderr)
    assert error.startswith("static assertion failed")
    assert advice in error


def test_the_smallest_full_packet_builds_and_a_new_setting_builds_it_again(tmp_path):
    images = set()
    for packet_bytes in (125, 255):
        assert make(tmp_path, f"-DMOST_PACKET_BYTES={packet_bytes}").returncode == 0
        images.add((tmp_path / "firmware.elf").read_bytes())
    assert len(images) == 2


def test_it_fits_a_microcontroller_with_16_kib_of_ram(tmp_path):
    assert make(tmp_path, "").returncode == 0
    sizes = run("arm-none-eabi-size", tmp_path / "firmware.elf").stdout.splitlines()[1]
    _, initialised, zeroed = map(int, sizes.split()[:3])
    assert initialised + zeroed + STACK_BYTES <= 16 << 10
