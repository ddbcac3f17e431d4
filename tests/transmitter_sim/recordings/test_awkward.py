"""Files as loggers leave them. `awkward/cases.json` has the right reading of one of each kind."""

import bz2
import gzip
import json
import lzma
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from receiver.errors import InputError
from tests.processes import RX, SIM, run
from tests.support import write_config
from transmitter_sim.recordings.recording import read_recording

FOLDER = Path(__file__).with_name("awkward")
*CASES, DECODE_CASE = json.loads((FOLDER / "cases.json").read_text())
X = np.round(np.random.default_rng(0).normal(0, 2, 240), 3)
COUNTS = np.rint(1000 * X).astype(np.int16)
PLAIN = "time_s,x\n" + "".join(f"{row / 100:.2f},{value:.3f}\n" for row, value in enumerate(X))


def rows(pattern):
    return "".join(pattern.format(row=row, x=x, y=-x) + "\n" for row, x in enumerate(X))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_has_the_outcome_that_it_states(case):
    if case["expect"] == "refuse":
        with pytest.raises(InputError, match="interleaved"):
            read_recording(FOLDER / case["file"], case["column"])
        return
    recording = read_recording(FOLDER / case["file"], case["column"])
    in_file_order = recording.samples[:: -1 if case["file"] == "newest_first.csv" else 1]
    assert (in_file_order[:3].tolist(), in_file_order.size) == (case["first_values"], case["count"])
    assert recording.rate_hz == (case["rate_hz"] and pytest.approx(case["rate_hz"], rel=1e-5))
    assert (len(recording.warnings), recording.notes) == (case["expect"] == "warn", [])


def test_decode_refuses_its_case(tmp_path):
    done = run(RX, "decode", "--matrix", FOLDER / DECODE_CASE["file"], "-o", tmp_path / "o.npy")
    assert (done.returncode, "complex" in done.stderr) == (1, True)


def test_input_says_where_the_rate_came_from_and_warns_on_a_line_of_its_own(tmp_path):
    flags = ["--config", write_config(tmp_path)[0], "--packets", tmp_path / "out"]
    said, warning, *_ = run(SIM, "send", *flags, "--input", FOLDER / "gap.csv").stderr.splitlines()
    assert re.fullmatch(r"read gap.csv.*: 240 samples .*column 1 \(time\).* at 100 Hz", said)
    assert warning.startswith("warning: line 152")


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("Sample rate: 48,828 Hz", 48828),
        ("Sample rate: 48,828.125 Hz", 48828.125),
        ("Sampling Frequency = 48 828 Hz", 48828),
        ("Abtastrate: 25,6 kHz", 25600),
        ("Sample Rate: 1.000 kHz", 1000),
        ("Sample rate (kS/s),12.8", 12800),
        ('Sample rate,"25,600",Hz', 25600),
        ("SampleRate: 2.5 MSa/s", 2.5e6),
        ("sampling rate 500 samples per second", 500),
        ("# fs=1e3", 1000),
        ("ODR: 104Hz", 104),
        ("fs,250,8", 250),
        ("Sample rate,200,Channels,1", 200),
        ("Sample Interval: 2 ms", 500),
        ("Sampling period (us): 125", 8000),
        ("Baud rate: 9600", None),
        ("Rate: 30 rpm\nSample rate: 4 kHz", 4000),
    ],
)
def test_a_stated_rate_is_read_with_its_whole_value_and_unit(read, title, rate_hz):
    recording = read(f"{title}\n\nx\n" + rows("{x}"))
    assert (recording.rate_hz, recording.samples.tolist()) == (pytest.approx(rate_hz), X.tolist())


def test_an_unknown_unit_gives_no_rate_and_a_warning(read):
    recording = read("Sample rate: 20 furlongs\nx\n" + rows("{x}"))
    assert (recording.rate_hz, "line 1" in recording.warnings[0]) == (None, True)


def test_a_stated_rate_that_the_times_contradict_draws_a_warning(read):
    recording = read("Sample rate: 1 kHz\n" + PLAIN)
    assert recording.rate_hz == pytest.approx(100)
    assert re.search("line 1 gives 1000 Hz.*100 Hz", recording.warnings[0])


@pytest.mark.parametrize(
    ("variables", "rate_hz"),
    [
        ({"rate": 30, "x": X, "fs": 1000}, 1000),
        ({"x": X, "dt_ms": 2}, 500),
        ({"x": X, "sample_rate_khz": 2}, 2000),
        ({"a": {"fs": 10, "y": X}, "b": {"fs": 20, "x": X}}, 20),
        ({"settings": {"fs": 10}, "x": X}, 10),
    ],
)
def test_the_surest_and_nearest_scalar_gives_the_rate(tmp_path, variables, rate_hz):
    savemat(tmp_path / "a.mat", variables)
    assert read_recording(tmp_path / "a.mat", "x").rate_hz == rate_hz


@pytest.mark.parametrize(
    "content",
    [
        "# Columns: n, x, y\n" + rows("{row},{x},{y}"),
        "Columns: n x y\n" + rows("{row} {x} {y}"),
        "Labels;n;x;y\n" + rows("{row};{x};{y}"),
        "Run 7,time,x,y\n" + rows("{row},{x},{y}"),
        "#,n,x,y\n" + rows("{row},{x},{y}"),
        "n,x,y,comment\n" + rows("{row},{x},{y}"),
        '"x" "y"\n' + "".join(f'"{row + 1}" {x} {-x}\n' for row, x in enumerate(X)),
        rows("x={x} y={y}"),
        rows("Left x: {x} Left y: {y}"),
        rows("x:{x},x:{y}"),
        rows('{{"y": {y}, "x": {x}}}'),
        rows(">x:{x}\n>y:{y}"),
        "Booting...\n38 g\tY: 1.0 g\n" + rows("X: {x} g\tY: {y} g"),
        rows("10:00:00.{row:03} -> x:{x},y:{y}"),
        "10:00:00.000 -> x,y\n" + rows("10:00:01.{row:03} -> {x},{y}"),
        rows("[2025-05-06 10:00:01.{row:03}] x: {x}, y: {y}"),
    ],
    ids=lambda content: content[:24],
)
def test_a_name_finds_its_column_after_a_label_and_in_a_serial_log(read, content):
    recording = read(content, "x")
    assert (recording.samples.tolist(), recording.warnings) == (X.tolist(), [])
    assert recording.rate_hz == pytest.approx(1000 if "10:00" in content else None)


def test_a_name_too_many_and_a_stray_line_in_a_log_draw_warnings(read):
    assert "line 1" in read("a,b,c\n" + rows("{x},{y}"), "a").warnings[0]
    assert "line 241" in read(rows("x:{x}") + "reset\n" + rows("x:{x}")).warnings[0]


@pytest.mark.parametrize("cut", range(1, 12))
def test_a_last_line_that_is_cut_anywhere_is_left_out(read, cut):
    recording = read((PLAIN + "2.40,-1.234"[:cut]).encode() + bytes(50))
    is_whole = cut == 11
    assert recording.samples.tolist() == X.tolist() + [-1.234] * is_whole
    assert recording.warnings == ["line 242 is cut short, so it is left out"] * (not is_whole)


@pytest.mark.parametrize("mark", ["-999", "9999", "-9999.9", "-32768", "65535", "1e30"])
def test_a_mark_for_a_missing_value_draws_a_warning(read, mark):
    (warning,) = read(PLAIN + f"2.40,{mark}\n").warnings
    assert warning.startswith("line 242")


def test_a_large_value_or_a_clipped_one_is_no_mark(read):
    assert read(PLAIN + "2.40,812.5\n").warnings == []
    assert read("x\n" + "\n".join(map(str, [*COUNTS * 4, 32767])) + "\n").warnings == []


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32"])
@pytest.mark.parametrize("stated", [0, 64, 0xFFFFFFFF, "cut"])
def test_a_wav_whose_length_is_wrong(read, tmp_path, dtype, stated):
    frames = np.c_[COUNTS, -COUNTS].astype(dtype)
    wavfile.write(tmp_path / "a.wav", 8000, frames)
    data = bytearray((tmp_path / "a.wav").read_bytes())
    if stated == "cut":
        del data[-1]
    else:
        struct.pack_into("<I", data, data.index(b"data") + 4, stated)
    recording = read(bytes(data), "left", "a.wav")
    assert recording.samples.tolist() == frames[: 240 - (stated == "cut"), 0].tolist()
    assert len(recording.warnings) == 1


@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"TAG" + b"x" * 125, bytes(512)])
def test_what_follows_a_wavs_samples_is_not_taken_for_more(read, tmp_path, tail):
    wavfile.write(tmp_path / "a.wav", 8000, COUNTS)
    recording = read((tmp_path / "a.wav").read_bytes() + tail, name="a.wav")
    assert (recording.samples.tolist(), recording.warnings) == (COUNTS.tolist(), [])


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_packed_file_reads_like_the_plain_one_and_errors_name_it(read, module):
    assert read(module.compress(PLAIN.encode()), name="a.dat").samples.tolist() == X.tolist()
    with pytest.raises(InputError, match=r"^\S*/a.dat:242: "):
        read(module.compress((PLAIN + "2.40,oops\n").encode()), name="a.dat")


def test_a_zip_of_one_recording_is_read_and_one_of_several_lists_them(tmp_path):
    members = {"run/a.csv": PLAIN, "README.txt": "notes", "__MACOSX/._a.csv": "x"}
    assert read_recording(zipped(tmp_path / "a.zip", **members)).samples.tolist() == X.tolist()
    with pytest.raises(InputError, match=r"run/a.csv, b.csv"):
        read_recording(zipped(tmp_path / "a.zip", **members, **{"b.csv": PLAIN}))


def test_a_gzip_that_is_cut_off_gives_what_it_has(read):
    recording = read(gzip.compress(PLAIN.encode())[:-200], name="a.csv.gz")
    assert 100 < recording.samples.size < 240
    assert recording.samples.tolist() == X[: recording.samples.size].tolist()
    assert "cut off" in recording.warnings[0]


def test_the_size_limit_holds_once_unpacked(read):
    with pytest.raises(InputError, match="unpacked, it is over the limit of 512 MiB"):
        read(gzip.compress(b"1\n" * (1 << 22), 1) * 70, name="a.csv.gz")
