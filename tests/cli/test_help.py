import sys

import pytest

import receiver
from receiver.cli import COMMANDS as RX_COMMANDS
from tests.processes import run
from transmitter_sim.cli import COMMANDS as SIM_COMMANDS

HELP = """
import sys
from {package}.cli import COMMANDS, main
for command in [[], *([each] for each in COMMANDS)]:
    for flag in ("--help", "--version"):
        try:
            main([*command, flag])
        except SystemExit as stop:
            assert stop.code == 0
print("heavy:", [name for name in ("numba", "numpy", "zmq") if name in sys.modules])
"""
WITHOUT = (
    "import sys; sys.modules[{module!r}] = None; from {package}.cli import main; sys.exit(main())"
)


@pytest.mark.parametrize(
    ("package", "commands"), [("receiver", RX_COMMANDS), ("transmitter_sim", SIM_COMMANDS)]
)
def test_help_and_version_load_nothing_heavy(package, commands):
    output = run(sys.executable, "-c", HELP.format(package=package)).stdout
    assert output.count("usage:") == output.count(f" {receiver.__version__}\n") == len(commands) + 1
    assert output.endswith("heavy: []\n")


@pytest.mark.parametrize(
    ("package", "module", "arguments", "extra"),
    [
        ("receiver", "paho", ["bridge", "--broker", "127.0.0.1"], "mqtt"),
        (
            "transmitter_sim",
            "distributed",
            ["sweep", "--no-figures", "--scheduler", "127.0.0.1"],
            "dask",
        ),
    ],
)
def test_a_missing_extra_is_one_line_with_the_install_command(
    tmp_path, package, module, arguments, extra
):
    done = run(
        sys.executable,
        "-c",
        WITHOUT.format(package=package, module=module),
        *arguments,
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"pip install 'onebit-receiver[{extra}]'" in done.stderr
