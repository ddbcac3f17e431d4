"""A config for release 0.1.0 is still valid, and still names the same matrices."""

import re
import shutil

import pytest

from receiver.cli import main
from tests.release.session import RELEASE

FINGERPRINTS = {
    "paper.yaml": "7e179366",
    "vibration.yaml": "7e179366",
    "gateway.yaml": "7e179366 6ca23c88",
    "every-key.yaml": "3d89ebb8 b447739e 85358cdd 97802333 2f3c4456 b2eb7cef 0a571b8a e332cb5b",
}


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_check_accepts_it_with_the_same_fingerprints(name, tmp_path, capsys):
    config = shutil.copy(RELEASE / "config" / name, tmp_path)
    shutil.copy(RELEASE / "arrays.npz", tmp_path)
    assert main(["keygen", str(tmp_path / "server"), str(tmp_path / "client")]) == 0
    assert main(["check", "--config", config]) == 0
    found = re.findall(r"fingerprint ([0-9a-f]{8})", capsys.readouterr().out)
    assert found == FINGERPRINTS[name].split()


def test_the_default_addresses(capsys):
    assert main(["check", "--config", str(RELEASE / "config" / "vibration.yaml")]) == 0
    assert re.findall(r"tcp://([\d.:]+)", capsys.readouterr().out) == [
        "127.0.0.1:5550",
        "127.0.0.1:5551",
    ]


def test_a_bad_config_exits_78(tmp_path):
    (tmp_path / "bad.yaml").write_text("profiles: {default: {signal_length: 0}}")
    assert main(["check", "--config", str(tmp_path / "bad.yaml")]) == 78
