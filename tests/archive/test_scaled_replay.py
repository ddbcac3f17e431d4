"""The archive keeps counts, and whatever reads it applies the scale of today's config."""

import contextlib
import csv
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import soundfile

from receiver.cli import main
from receiver.config.schema import SensorSettings
from receiver.files.spreadsheets import as_plain_text
from tests.archive.rig import BITS, Gateway
from tests.frames import frame, measured
from tests.support import write_config

WRONG = {1: SensorSettings(unit="V", scale=50)}
SENT = [frame(measured(each)[1], window=each, scale=(500, 6000)) for each in range(3)]


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path / "a.db", described=WRONG)
    gateway.live = np.array([each.samples for each in gateway.feed(SENT)])
    return gateway


@pytest.fixture
def replay(gateway, tmp_path, monkeypatch):
    """Gives the output's path. With no settings for the sensor, there is no config."""
    monkeypatch.setattr("receiver.cli.warmup.warm_up", lambda solvers: None)

    def run(name, *flags, **sensor):
        if sensor:
            flags = (*flags, f"--config={write_config(tmp_path, sensors={1: sensor})[0]}")
        assert main(["replay", f"--archive={tmp_path}/a.db", f"-o{tmp_path / name}", *flags]) == 0
        return tmp_path / name

    return run


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_archive_keeps_counts_and_a_restart_takes_a_new_scale(gateway, tmp_path):
    gateway.stop()
    with contextlib.closing(sqlite3.connect(tmp_path / "a.db")) as archive:
        assert set(archive.execute("SELECT mean, norm FROM windows")) == {(500, 6000)}
    again = Gateway(tmp_path / "a.db", described={1: SensorSettings(unit="g", scale=0.001)})
    assert again.report()["rms"] is None
    (result,) = again.feed([*SENT, frame(BITS, window=3, scale=(500, 6000))])
    assert (result.fields["window"], result.fields["series"]) == (3, 0)
    assert again.report()["rms"] == result.fields["rms"] == 0.6


def test_the_same_scale_repeats_the_live_samples(gateway, replay):
    np.testing.assert_array_equal(np.load(replay("x.npy", unit="V", scale=50)), gateway.live)


def test_a_corrected_scale_reaches_every_format(gateway, replay, capsys):
    right = {"unit": "g", "scale": "-1/16384"}
    windows = np.load(replay("x.npy", **right))
    assert "samples are in g: the sensor's counts times -6.1035" in capsys.readouterr().out
    np.testing.assert_allclose(windows, gateway.live / 50 / -16384, rtol=3e-7)
    sound, _ = soundfile.read(replay("x.wav", "--sample-rate=8000", **right), dtype="float32")
    np.testing.assert_array_equal(sound, windows.ravel())
    path = replay("x.csv", **right)
    rows = rows_of(path)
    assert list(rows[0]) == ["boot", "window", "sample", "value", "status"]  # As released
    np.testing.assert_array_equal(np.float32([row["value"] for row in rows]), windows.ravel())
    listed = {(row["unit"], float(row["scale"])) for row in rows_of(f"{path}.windows.csv")}
    assert listed == {("g", -1 / 16384)}


def test_seams_are_smoothed_alike_at_any_scale_and_never_overflow(replay):
    counts = np.load(replay("x.npy", "--seamless"))
    scaled = np.load(replay("x.npy", "--seamless", scale=-0.001))
    np.testing.assert_allclose(scaled, -0.001 * counts, atol=1e-4)
    assert np.isfinite(np.load(replay("x.npy", "--seamless", scale=1e40))).all()


def test_a_scale_that_spoils_the_samples_gets_a_warning(replay, capsys):
    replay("x.npy", scale=1e30)
    assert "warning" not in capsys.readouterr().err
    replay("x.npy", scale=1e40)
    assert "flat or clipped in 3 windows" in capsys.readouterr().err


def test_without_a_config_it_gives_counts_and_says_so(gateway, replay, capsys):
    path = replay("x.csv")
    assert "own counts; give --config" in capsys.readouterr().out
    rows = rows_of(path)
    assert list(rows[0]) == ["boot", "window", "sample", "value", "status"]
    values = [float(row["value"]) for row in rows]
    np.testing.assert_allclose(values, gateway.live.ravel() / 50, rtol=3e-7)
    assert {(row["unit"], row["scale"]) for row in rows_of(f"{path}.windows.csv")} == {("", "1.0")}


def test_a_window_at_unit_norm_never_gets_the_unit(gateway, replay, capsys):
    (live,) = gateway.feed([frame(BITS, window=3)])
    path = replay("x.csv", unit="g", scale=0.001)
    rows = rows_of(path)
    assert "but 1 of the windows are at unit norm" in capsys.readouterr().out
    assert [row["unit"] for row in rows_of(f"{path}.windows.csv")] == ["g", "g", "g", ""]
    np.testing.assert_array_equal(np.float32([row["value"] for row in rows[300:]]), live.samples)


def test_a_unit_stays_one_cell_of_text(replay):
    path = replay("x.csv", unit='=cmd("µ",1)')
    assert {row["unit"] for row in rows_of(f"{path}.windows.csv")} == {'\'=cmd("µ",1)'}


@pytest.mark.parametrize(
    ("text", "plain"),
    [("m/s-2", "m/s-2"), ("+1", "'+1"), ("-1", "'-1"), ("@a", "'@a"), ("g; =a", "g;' =a")],
)
def test_only_what_could_begin_a_formula_is_marked(text, plain):
    assert as_plain_text(text) == plain
