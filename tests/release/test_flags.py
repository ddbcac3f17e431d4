"""A command line for a release means the same today. New commands, flags and choices pass."""

import math
import socket
from pathlib import Path

import pytest

from tests.commands import parse

# A row has a flag's spellings, its default, and values that it takes; the first is not the default.
# With `ANY`, the default is worked out when the command runs, or the flag is required.
ANY = object()
METHODS = ("history", "bayes", "biht-l2", "biht-aop", "convex", "passive")
EXPERIMENTS = ("alpha", "measurements", "sparsity", "flip_rate", "given_sparsity", "time")
TIMES = ("2026-03-01T14:00", "2026-03-01T14:00Z", 1700000000.5, "90s", "15m", "2h", "7d")


def switches(flags):
    return [(flag, False, "") for flag in flags.split()]


def names(flags):
    return [(flag, ANY, "other") for flag in flags.split()]


CONFIG = [("--config -c", ANY, "other.yaml")]
CLIENT = [*CONFIG, ("--connect", ANY, "tcp://127.0.0.1:1"), *names("--key --server-key")]
OUTPUT = [("--output -o", ANY, "y.npy"), ("--sample-rate", ANY, 8000, 0.5)]
SPARSITY = ("--sparsity", ANY, 5, "auto")
SEED = ("--seed", 0, 7, 2**64)
RECORDING = [
    *names("--input --encoding"),
    ("--column --channel", ANY, "left", 2),
    ("--decimal", ANY, "point", "comma"),
]
TRANSMISSION = [
    *CLIENT,
    *RECORDING,
    SEED,
    *names("--profile"),
    *switches("--loop --json"),
    ("--timeout", 5, 0.5),
    ("--outage", 30, 0.5),
    ("--sensors", 1, 10**6),
    ("--windows", ANY, 1, 10**9),
    ("--frame-bits", 512, 1, 500_000),
    ("--rate", ANY, 0.5, 1e9),
    ("--source", "sparse", "vibration", "sparse"),
    ("--sparsity", ANY, 5),
    ("--analog-noise", 0, 0.5, 1000),
    *[(f"--{kind}-rate", 0, 0.5, 0, 1) for kind in ("flip", "burst", "loss", "duplicate")],
    ("--reorder-rate", 0, 0.5, 0, 1),
    ("--burst-bits", 32, 1, 100_000),
    ("--reorder-depth", 16, 1, 10**6),
]
# Each command, with the least that it needs
COMMANDS = {
    "onebit-rx run -c a.yaml": CONFIG,
    "onebit-rx check -c a.yaml": CONFIG,
    "onebit-rx compile": CONFIG,
    "onebit-rx reload 1": [("--timeout", 600, 0.5)],
    "onebit-rx relay -c a.yaml --from -": [
        *CLIENT,
        *switches("--no-time --allow-unauthenticated"),
        ("--from", ANY, "udp://5000"),
        ("--format", "bytes", "bits", "soft", "bytes"),
        ("--bit-order", "msb", "lsb", "msb"),
        ("--baud", 115200, 50, 10**8),
        ("--backlog-mib", 16, 0.001, 4096),
        ("--timeout", 15, 0.5),
        ("--metrics", ANY, "127.0.0.1:1"),
    ],
    "onebit-rx keygen one": [("two", ANY, "", "three")],
    "onebit-rx status": [*CLIENT, *switches("--json --ignore-silence"), ("--timeout", 5, 0.5)],
    "onebit-rx watch": [
        *CLIENT,
        *switches("--json --samples"),
        ("--sensor", ANY, 0, 2**32 - 1),
        ("--count", ANY, 1, 10**9),
    ],
    "onebit-rx view": [
        *CLIENT,
        *switches("--allow-unauthenticated"),
        ("--bind", "127.0.0.1:8550", "127.0.0.1:1"),
    ],
    "onebit-rx replay -o x.npy": [
        *CONFIG,
        *OUTPUT,
        SPARSITY,
        *names("--archive --profile --scheduler"),
        ("--sensor", ANY, 0, 2**32 - 1),
        ("--since", ANY, *TIMES),
        ("--until", ANY, *TIMES),
        ("--method", ANY, *METHODS),
        ("--basis", ANY, "dct"),
    ],
    "onebit-rx decode --matrix a.npz -o x.npy": [
        *OUTPUT,
        SPARSITY,
        *names("--matrix --bits --matrix-name --bits-name"),
        ("--method", "bayes", *METHODS),
        ("--basis", "identity", "dct"),
    ],
    "onebit-rx bridge --broker mqtt://127.0.0.1": [
        *CLIENT,
        *names("--credentials --ca-file --cert-file"),
        ("--broker", ANY, "mqtts://127.0.0.1:1"),
        ("--gateway", socket.gethostname(), "hall-3"),
        ("--prefix", "onebit", "plant"),
        ("--backlog-mib", 64, 0.5),
    ],
    "onebit-sim send -c a.yaml": [
        *TRANSMISSION,
        *switches("--realtime"),
        ("--sensor", 1, 0, 2**32 - 1),
        ("--truth", ANY, "x.npy"),
        ("--reboot-every", ANY, 1),
        ("--distinct", ANY, 1, 10_000),
        ("--packets", ANY, "out.raw", "-"),
        ("--packet-bytes", ANY, 255),
        *[(f"--{kind}-rate", 0, 0.5, 0, 1) for kind in ("slip", "inversion")],
        ("--gap-bits", 0, 1, 0, 10**7),
    ],
    "onebit-sim linktest -c a.yaml": [
        *TRANSMISSION,
        ("--sensor", 4_000_000_000, 0, 2**32 - 1),
        *switches("--listen"),
        ("--subscribe", ANY, "tcp://127.0.0.1:1"),
        ("--min-delivered", None, 0.5, 1),
        ("--max-error", None, 0.5, 2),
        ("--max-flip-rate", None, 0.5, 0),
        ("--max-latency-ms", None, 0.5, 60_000),
    ],
    "onebit-sim demo": [
        *RECORDING,
        SEED,
        *switches("--view"),
        ("--windows", ANY, 1),
        ("--basis", "dct", "sym8"),
        ("--folds", ANY, 0, 2, 12),  # The demo shows whatever is recommended.
        ("--flip-rate", 0.1, 0, 1),
        ("--port", 8550, 1, 65535),
        ("--seconds", math.inf, 0.5),
    ],
    "onebit-sim sweep": [
        *RECORDING,
        SEED,
        *switches("--no-figures"),
        *names("--scheduler"),
        ("--output -o", "sweep", "other"),
        ("--trials", ANY, 1, 100_000),
        ("--experiments", ANY, *EXPERIMENTS, " ".join(EXPERIMENTS)),
        ("--methods", ANY, *METHODS, " ".join(METHODS)),
        ("--target-snr", 15, 20.5, -20),
        ("--line-depth", ANY, 20.5, 0, 200),
        ("--matrix", "hadamard", "gaussian", "hadamard"),
        ("--most-folds", 12, 0, 12),
        ("--signal-length", 1000, 2, 16384),
        ("--bases", ANY, "dct", "identity dct fourier sym8"),
        ("--flip-rate", 0.1, 0, 1),
    ],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_keeps_its_spellings_default_and_values(command):
    bare = parse(command)
    for spellings, default, *values in COMMANDS[command]:
        flag, *aliases = spellings.split()
        given, *_ = [parse(f"{command} {flag} {value}") for value in values]
        changed = [name for name in given if given[name] != bare.get(name)]
        assert len(changed) == 1, flag
        found = bare[changed[0]]
        assert default is ANY or default == (str(found) if isinstance(found, Path) else found), flag
        for alias in aliases:
            assert parse(f"{command} {alias} {values[0]}") == given, alias


def test_watch_takes_several_sensors():
    assert [1, 2] in parse("onebit-rx watch --sensor 1 --sensor 2").values()


@pytest.mark.parametrize("command", ["onebit-rx", "onebit-sim", *COMMANDS])
def test_help_and_version(command, capsys):
    for flag in ("-h", "--help", "--version"):
        with pytest.raises(SystemExit, match=r"^0$"):
            parse(f"{command} {flag}")
        assert command.split()[0] in capsys.readouterr().out
