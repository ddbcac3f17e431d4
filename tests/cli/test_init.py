"""`onebit-rx init` and `header`: the folder that they write works, and loses nothing."""

import re
import shlex

import numpy as np
import pytest
import yaml

from receiver.cli import main
from receiver.cli.init import command_for
from receiver.config.loader import load_config
from receiver.deployment.first_config import Choices, config_text
from tests.commands import parse
from tests.firmware.example import loader_flags, running
from tests.processes import background, run
from tests.relay.rig import relay
from tests.support import AUTO, PAPER, ROOT, write_config
from transmitter_sim.sources import Vibration

HEADER = "firmware/onebit_profile.h"
UNIT = "systemd/onebit-receiver.service"


@pytest.fixture
def rx(capsys):
    """Runs a command in this process, and gives its status, stdout and stderr."""

    def call(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as refusal:
            status = refusal.code
        return (status, *capsys.readouterr())

    return call


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def constants(header):
    return dict(re.findall(r"#define ONEBIT_PROFILE_(\w+) (.+)", header.read_text()))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_folder_has_a_config_the_library_and_units_and_names_the_next_commands(rx, tmp_path):
    folder = tmp_path / "hall 3" / "pump"
    status, said, warnings = rx("init", folder, "--sample-rate", 12000)
    assert (status, warnings) == (0, "")
    config = load_config(folder / "config.yaml")
    profile = config.profiles["default"]
    assert (profile.folds, profile.method, profile.sample_rate_hz) == ("auto", "bayes", 12000)
    assert (config.sensors[1].unit, config.sensors[1].scale) == ("g", 1)
    assert config.archive.path.parent == folder / "data"
    assert config.archive.path.parent.is_dir()
    for source in (ROOT / "libonebit" / "src").iterdir():
        assert (folder / "firmware/libonebit/src" / source.name).read_text() == source.read_text()
    start, send = (parse(each) for each in re.findall(r"(?m)^    (?:\S*/)?(onebit-.*)", said))
    assert start["config"] == send["config"] == folder / "config.yaml"
    assert send["sample_rate"] == 12000


def test_it_overwrites_nothing_and_fits_what_is_missing_to_the_config_there(rx, tmp_path):
    rx("init", tmp_path)
    edit(tmp_path / "config.yaml", "measurements: 4000", "measurements: 6000")
    (tmp_path / "firmware" / "board.c").write_text("my own board")
    before = contents(tmp_path)
    for flags in ((), ("--sample-rate", 8000)):
        status, _, complaint = rx("init", tmp_path, *flags)
        assert (status, "overwritten" in complaint, contents(tmp_path)) == (1, True, before)
    (tmp_path / HEADER).unlink()
    assert rx("init", tmp_path)[0] == 0
    assert constants(tmp_path / HEADER)["M"] == "6000"
    assert contents(tmp_path) | {tmp_path / HEADER: before[tmp_path / HEADER]} == before


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--sample-rate 0", "--sample-rate"),
        ("--sample-rate nan", "--sample-rate"),
        ("--measurements 40", "too small"),
        ("--basis cosine", "cosine"),
        ("--unit ' '", "--unit"),
    ],
)
def test_bad_flags_leave_no_folder(rx, tmp_path, flags, complaint):
    status, _, said = rx("init", tmp_path / "new", *shlex.split(flags))
    assert (bool(status), complaint in said, (tmp_path / "new").exists()) == (True, True, False)


@pytest.mark.parametrize(
    "choices",
    [
        Choices(),
        Choices(signal_length=256, measurements=384, folds=2, basis="sym8"),
        Choices(sample_rate_hz=1 / 64, design_flip_rate=1e-5, unit="m/s²"),
        *[Choices(unit=unit) for unit in ("no", "1", "%", "a: #b", "'", "-")],
    ],
)
def test_the_command_that_sweep_prints_writes_the_config_that_it_prints(rx, tmp_path, choices):
    assert rx(*shlex.split(command_for(choices, str(tmp_path)))[1:])[0] == 0
    assert (tmp_path / "config.yaml").read_text().endswith(config_text(choices))
    config = load_config(tmp_path / "config.yaml")
    profile = config.profiles["default"]
    found = {key: getattr(profile, key) for key in choices._fields if key != "unit"}
    assert Choices(**found, unit=config.sensors[1].unit) == choices


def test_a_slow_sensor_is_not_silent_between_its_windows(rx, tmp_path):
    rx("init", tmp_path, "--sample-rate", 1)
    assert load_config(tmp_path / "config.yaml").sensors[1].silence_s > 2 * 1000


@pytest.mark.parametrize("flags", [(), ("--signal-length", 100_000)])
def test_the_units_memory_limit_fits_until_the_config_outgrows_it(rx, tmp_path, flags):
    config = tmp_path / "config.yaml"
    rx("init", tmp_path, *flags)
    _, stated, warnings = rx("check", "--config", config)
    need = int(re.search(r"(\d+) MiB with every", stated)[1])
    limit = int(re.search(r"(?m)^MemoryMax=(\d+)M", (tmp_path / UNIT).read_text())[1])
    assert need < limit < 1.25 * need
    assert "MemoryMax" not in warnings
    edit(config, "connections: 1024", "connections: 60000")
    assert "raise its MemoryMax=" in rx("check", "--config", config)[2]


@pytest.mark.needs("systemd")
def test_the_units_are_valid_and_hardened_under_an_awkward_path(rx, tmp_path):
    folder = tmp_path / 'a b%c$d "e"'
    rx("init", folder)
    units = sorted(folder.glob("systemd/*.service"))
    verified = run("systemd-analyze", "verify", *units)
    assert (len(units), verified.returncode, "onebit-" in verified.stderr) == (3, 0, False)
    for unit in units:
        text = unit.read_text()
        assert not re.search("/(etc|opt)/onebit", text)
        command = re.search(r"(?m)^ExecStart=(.*)", text)[1].replace("%%", "%").replace("$$", "$")
        assert str(folder / "config.yaml") in shlex.split(command)
    report = run("systemd-analyze", "security", "--offline=true", folder / UNIT).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3


def test_the_header_follows_the_config_and_keeps_its_sensor(rx, tmp_path):
    config = tmp_path / "config.yaml"
    rx("init", tmp_path)
    rx("header", "--config", config, "--sensor", 9)
    edit(config, "matrix_seed: 1", "matrix_seed: 4000000000")
    assert "run `onebit-rx header" in rx("check", "--config", config)[2]
    assert rx("header", "--config", config)[0] == 0
    assert rx("check", "--config", config)[2] == ""
    assert constants(tmp_path / HEADER) == {
        "SENSOR": "9",
        "N": "1000",
        "M": "4000",
        "SEED": "4000000000u",
        "FOLDS": "ONEBIT_AUTO",
        "DESIGN_FLIP_RATE": "0.1f",
    }


def test_the_header_replaces_no_other_file(rx, tmp_path):
    config, _ = write_config(tmp_path, AUTO)
    before = contents(tmp_path)
    status, _, complaint = rx("header", "--config", config, "--output", config)
    assert (status, "not a header" in complaint, contents(tmp_path)) == (1, True, before)


def test_a_matrix_file_has_no_header_but_all_the_rest(rx, tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((40, 10)))
    sizes = {"signal_length": 10, "measurements": 40, "sparsity": 2}
    write_config(tmp_path, PAPER | sizes | {"matrix_seed": None, "matrix_file": "a.npy"})
    status, _, warnings = rx("init", tmp_path)
    assert (status, "matrix_file" in warnings) == (0, True)
    assert [(tmp_path / each).exists() for each in (HEADER, UNIT)] == [False, True]


def test_the_example_firmwares_header_is_that_of_the_sample_configs(rx, tmp_path):
    example = ROOT / "examples" / HEADER
    for name in ("folded", "gateway"):
        rx("header", "-c", ROOT / "config" / f"{name}.yaml", "--sensor", 7, "-o", tmp_path / name)
    assert (tmp_path / "folded").read_text() == example.read_text()
    assert constants(tmp_path / "gateway").items() >= constants(example).items()


@pytest.mark.needs("cortex-m")
@pytest.mark.parametrize(
    "flags", ["", "--signal-length 2500 --measurements 7000 --folds 2", "--design-flip-rate 0"]
)
def test_the_written_firmware_builds_and_its_packets_decode_in_g(rx, daemon, tmp_path, flags):
    folder = tmp_path / "pump"
    rx("init", folder, "--sample-rate", 25600.5, *flags.split())
    edit(folder / "config.yaml", "scale: 1 ", "scale: 0.001 ")
    settings = yaml.safe_load((folder / "config.yaml").read_text())
    length = settings["profiles"]["default"]["signal_length"]
    counts = np.rint(1000 * Vibration(length, np.random.default_rng(0)).windows(np.arange(3)))
    run("make", "-C", folder / "firmware", check=True)
    qemu = (*running(folder / "firmware" / "build"), "-icount", "shift=0", "-serial", "pty")
    receiver = daemon(**settings)
    with background(*qemu, *loader_flags(folder, counts)) as board:
        port = re.search(r"/dev/pts/\d+", board.stdout.readline())[0]
        with relay(receiver.config, port):
            results = receiver.results(3)
    for result in results:
        in_g = counts[result.fields["window"] % len(counts)] / 1000
        assert (result.fields["sensor"], result.fields["unit"]) == (1, "g")
        assert np.linalg.norm(result.samples - in_g) < 0.1 * np.linalg.norm(in_g)
