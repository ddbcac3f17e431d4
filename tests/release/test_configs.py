"""A config for an earlier release is still valid, and still names the same matrices."""

import re
import shutil

import pytest

from receiver.cli import main
from tests.release.releases import RELEASES

FIRST, SECOND, *_ = RELEASES
FINGERPRINTS = {
    (FIRST, "paper.yaml"): "7e179366",
    (FIRST, "vibration.yaml"): "7e179366",
    (FIRST, "gateway.yaml"): "7e179366 6ca23c88",
    (FIRST, "every-key.yaml"): "3d89ebb8 b447739e 85358cdd 97802333 2f3c4456 b2eb7cef 0a571b8a "
    "e332cb5b",
    (SECOND, "paper.yaml"): "7e179366",
    (SECOND, "vibration.yaml"): "7e179366",
    (SECOND, "folded.yaml"): "f84b069e",
    (SECOND, "gateway.yaml"): "7e179366 6ca23c88",
    (SECOND, "every-key.yaml"): "84ea3151 ce3c8ee9 3d89ebb8 bd038a10",
}


@pytest.mark.parametrize(("release", "name"), FINGERPRINTS, ids=str)
def test_check_accepts_it_with_the_same_fingerprints(release, name, tmp_path, capsys):
    config = shutil.copy(release.folder / "config" / name, tmp_path)
    shutil.copy(release.folder / "arrays.npz", tmp_path)
    assert main(["keygen", str(tmp_path / "server"), str(tmp_path / "client")]) == 0
    assert main(["check", "--config", config]) == 0
    found = re.findall(r"fingerprint ([0-9a-f]{8})", capsys.readouterr().out)
    assert found == FINGERPRINTS[release, name].split()


def test_the_default_addresses(capsys):
    assert main(["check", "--config", str(FIRST.folder / "config" / "vibration.yaml")]) == 0
    assert re.findall(r"tcp://([\d.:]+)", capsys.readouterr().out) == [
        "127.0.0.1:5550",
        "127.0.0.1:5551",
    ]


def test_a_bad_config_exits_78(tmp_path):
    (tmp_path / "bad.yaml").write_text("profiles: {default: {signal_length: 0}}")
    assert main(["check", "--config", str(tmp_path / "bad.yaml")]) == 78
