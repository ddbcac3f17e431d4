"""Files that invite a silent misread. `misread/cases.json` has the right reading of each kind."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from receiver.config.loader import load_config
from receiver.errors import InputError
from transmitter_sim.recordings.axes import TimeAxis
from transmitter_sim.recordings.recording import read_recording
from transmitter_sim.recordings.sample_rate import judge

FOLDER = Path(__file__).with_name("misread")
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
X = np.round(np.random.default_rng(0).normal(0, 2, 60), 3)


def rows(pattern):
    return "".join(pattern.format(row=row, x=x, y=-x) + "\n" for row, x in enumerate(X))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_has_the_outcome_that_it_states(case):
    if case["expect"] == "refuse":
        with pytest.raises(InputError, match="Choose with --column"):
            read_recording(FOLDER / case["file"], case["column"])
        return
    recording = read_recording(FOLDER / case["file"], case["column"])
    assert recording.samples[:3] == pytest.approx(case["first_values"], abs=1e-5)
    assert recording.samples.size == case["count"]
    assert recording.rate_hz == pytest.approx(case["rate_hz"])
    assert len(recording.warnings) == (case["expect"] == "warn")


def test_a_stray_byte_garbles_no_other_name(read):
    sensors = load_config(FOLDER / "mixed_encoding.yaml").sensors
    assert (sensors[3].name, sensors[3].unit, sensors[4].name) == ("Presse d'été", "m/s²", "Kühler")
    content = "Höhe,".encode() + "Stärke\n".encode("cp1252") + rows("{x},{y}").encode()
    assert (read(content, "Höhe").samples[0], read(content, "Stärke").samples[0]) == (X[0], -X[0])


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("Sample Rate: 250 ms", 4),
        ("Logging rate,every 2 minutes", 1 / 120),
        ("Sample rate: 6 samples/min", 0.1),
        ("Sample rate: 2 seconds/sample", 0.5),
        ("Sample interval: 50 Hz", 50),
        ("Sample interval: 1 min 30 s", 1 / 90),
        ("Logging Interval: 01:00:00", 1 / 3600),
        ("Sample Rate,00:00:00.5", 2),
        ("Epoch length (mm:ss): 01:30", 1 / 90),
        ("Epoch length (hh:mm): 00:05", 1 / 300),
        ("Epoch length: 01:30", None),
        ("Sample rate: 5 m", None),
        ("Sample rate: 10 MS", None),
    ],
)
def test_the_unit_says_whether_a_title_states_a_rate_or_a_step(read, title, rate_hz):
    recording = read(f"{title}\n\nx\n" + rows("{x}"))
    assert recording.rate_hz == pytest.approx(rate_hz)
    assert len(recording.warnings) == (rate_hz is None)


@pytest.mark.parametrize(
    ("titles", "unit"),
    [
        ("n,y (V),x (m/s²)\n", "m/s²"),
        ("n,y,x / mV\n", "mV"),
        ("n,y,x\n-,[V],[g]\n", "g"),
        ("n,y,x\n,V,g\n,(0=off),\n,(1=on),\n", "g"),
        ("n,y,x\n,Code,Code\n,(0=off),(0=low)\n,(1=on),(1=high)\n", ""),
        ("n,y,x\n,,\n,,Code\n \n,,(0=low)\n", ""),
        ("Logger,A,7\nn,y,x\n(from 0),,\n\n", ""),
        ('# {"columns": ["n", "y", "x"], "units": ["", "V", "g"]}\n', "g"),
        ('# {"a": {"column": ["n", "y"]}, "b": {"column": ["x"]}}\n# End\n', ""),
        ('{"fields": [{"name": "n"}, {"name": "y"}, {"name": "x"}]}\n', ""),
        ('# {"labels": ["x", "b", "c"]}\nn,y,x\n', ""),
        ("n\0,y\0,x\0\n", ""),
        ("Logger 1" + "\0" * 40 + "\nn,y,x\0\0\0\n", ""),
    ],
)
def test_a_name_finds_its_column_and_unit(read, titles, unit):
    recording = read(titles + rows("{row},{y},{x}"), "x")
    assert (recording.samples.tolist(), recording.warnings) == (X.tolist(), [])
    assert recording.unit == unit


def test_a_value_before_a_whole_number_is_not_taken_for_thousands(read):
    assert read("x,n\n" + rows("{x:.3f},{row}")).samples.tolist() == X.tolist()


def test_a_first_row_with_a_spoilt_index_is_no_legend(read):
    recording = read("n,time,x\n,,(0=off)\nabout " + rows("{row},00:00:{row:02},{x}"), "x")
    assert recording.samples.tolist() == X.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "id,time,y,x,level\n" + rows("{row},{row}.5,{y},{x},"),
        "id,time,y,x,event\n" + rows("{row},{row}.5,{y},{x}"),
    ],
    ids=["padded", "ragged"],
)
def test_an_empty_last_column_shifts_no_names(read, content):
    assert read(content, "x").samples.tolist() == X.tolist()


def test_a_unit_in_the_cells_counts(read):
    recording = read("time,x\n" + rows("{row}.5 ms,{x} V"))
    assert (recording.rate_hz, recording.unit) == (pytest.approx(1000), "V")


def test_zeros_in_place_of_rows_are_damage(read):
    with pytest.raises(InputError, match=r"a.csv:61: holds a zero byte"):
        read(rows("{x}") + "\0" * 12 + rows("{x}"))


@pytest.mark.parametrize("row", ["16012345{row:02}000,{x}", "{row},16012345{row:02},{x}"])
def test_nameless_unix_times_give_the_rate(read, row):
    recording = read(rows(row))
    assert (recording.samples.tolist(), recording.rate_hz) == (X.tolist(), pytest.approx(1))


def test_a_slow_channel_has_its_own_rate(read):
    recording = read("t_ms,x,y\n" + rows("{row}0,{x},{y}\n{row}5,,{y}"), "x")
    assert (recording.samples.tolist(), recording.rate_hz) == (X.tolist(), pytest.approx(100))
    assert recording.warnings[0].startswith("line 3 and 59 more")


UNEVEN_STEPS = {
    "polled": lambda random: random.choice([0.3, 0.9, 1.8], 240),
    "adaptive": lambda random: random.choice([0.1, 1, 1, 1, 2], 40).repeat(6),
    "a fine start": lambda random: np.r_[np.geomspace(0.01, 1, 8), np.ones(232)],
    "a coarse stretch": lambda random: np.r_[np.ones(200), np.full(10, 5), np.ones(30)],
    "a swing": lambda random: np.exp(0.3 * np.sin(np.arange(2400) / random.uniform(3, 9))),
    "a drift": lambda random: np.linspace(1, 1.1, 240) + random.normal(0, 0.005, 240),
    "another pace after a gap": lambda random: np.r_[np.ones(120), 50, np.full(119, 1.25)],
}


@pytest.mark.parametrize("steps", UNEVEN_STEPS.values(), ids=UNEVEN_STEPS)
def test_the_mean_of_uneven_steps_is_no_rate(steps):
    for seed in range(10):
        timing = judge(TimeAxis(steps(np.random.default_rng(seed)).cumsum(), "t", 1.0), str)
        assert (timing.rate, len(timing.warnings)) == (None, 1)
        assert "--sample-rate" in timing.warnings[0]


@pytest.mark.parametrize("lateness", [0.1, 0.5, 0.99])
def test_late_stamps_of_a_steady_clock_keep_its_rate(lateness):
    for seed in range(10):
        times = np.arange(240) + np.random.default_rng(seed).uniform(0, lateness, 240)
        assert judge(TimeAxis(times, "t", 1.0), str).rate.hz == pytest.approx(1, rel=0.01)


def test_rows_that_are_lost_at_random_keep_the_rate():
    times = np.flatnonzero(np.random.default_rng(0).random(20_000) > 0.15) / 100
    timing = judge(TimeAxis(times, "t", 1.0), str)
    assert (timing.rate.hz, "gaps" in timing.warnings[0]) == (pytest.approx(100), True)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_a_wavs_frame_size_follows_from_its_channels_and_bits(tmp_path, dtype, factor):
    frames = np.abs(20 * np.c_[X, X[::-1]]).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 8000, frames)
    data = bytearray((tmp_path / "a.wav").read_bytes())
    stated = int(frames[0].nbytes * factor)
    struct.pack_into("<IH", data, 28, 8000 * stated, stated)
    (tmp_path / "a.wav").write_bytes(data)
    recording = read_recording(tmp_path / "a.wav", "right")
    assert (recording.samples.tolist(), recording.warnings) == (frames[:, 1].tolist(), [])


@pytest.mark.parametrize("title", ["Sample Rate: 30 s", "Gain 2.5"])
def test_the_title_of_an_empty_table_is_no_sample(read, title):
    with pytest.raises(InputError, match="no rows of numbers"):
        read(f"{title}\nIndex,Value\n")
