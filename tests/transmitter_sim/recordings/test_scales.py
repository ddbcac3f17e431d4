"""An instrument's own scale, unit and count are applied, or else there is a warning."""

import gzip
import struct
import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from receiver.errors import InputError
from tests.transmitter_sim.recordings.test_misreads import FOLDER, X
from transmitter_sim.recordings.recording import read_recording

COUNTS = np.rint(1000 * X).astype(np.int16)
LINEAR = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Y_Intercept": 0.0}
SLOPE = "NI_Scale[0]_Linear_Slope"


@pytest.fixture
def edited(tmp_path):
    def copy_with(name, old=b"", new=b"", end=None):
        data = (FOLDER / name).read_bytes()
        assert old in data
        (tmp_path / name).write_bytes(data.replace(old, new)[:end])
        return tmp_path / name

    return copy_with


def read_tdms(folder, *segments, rate_hz=None):
    with TdmsWriter(folder / "a.tdms") as writer:
        for properties in segments:
            writer.write_segment([ChannelObject("run", "x", COUNTS, properties)])
    return read_recording(folder / "a.tdms", rate_hz=rate_hz)


@pytest.mark.parametrize(
    ("segments", "rate_hz", "warning"),
    [
        ([{"wf_increment": 250.0, "wf_xunit_string": "µs"}], 4000, ""),
        ([{"wf_increment": 1.0, "wf_xunit_string": "ms"}], 1000, ""),
        ([{"wf_increment": 2.0, "wf_xunit_string": "Hz"}], None, "'Hz'"),
        ([{"wf_increment": 1.0}], None, "when no rate is known"),
        ([{"wf_increment": 1.0, "wf_start_time": np.datetime64("2025-01-01", "us")}], 1, ""),
        ([{}, {"wf_increment": 0.5}, {}], 2, ""),
        ([{"wf_increment": step} for step in (0.5, 0.1, 0.5)], None, "the step changes"),
        ([LINEAR | {SLOPE: slope} for slope in (1.0, 2.0)], None, "the scale changes"),
    ],
)
def test_a_tdms_step(tmp_path, segments, rate_hz, warning):
    recording = read_tdms(tmp_path, *segments)
    assert (recording.rate_hz, len(recording.warnings)) == (pytest.approx(rate_hz), bool(warning))
    assert warning in "".join(recording.warnings)


def test_a_given_rate_settles_a_placeholder(tmp_path):
    recording = read_tdms(tmp_path, {"wf_increment": 1.0}, rate_hz=50)
    assert (recording.rate_hz, recording.warnings, recording.notes) == (50, [], [])


def test_a_tdms_scale_is_applied_or_else_the_unit_goes(tmp_path):
    recording = read_tdms(tmp_path, LINEAR | {SLOPE: 0.001, "unit_string": "g"})
    assert (recording.samples, recording.unit, recording.warnings) == (pytest.approx(X), "g", [])
    for scale in ({"NI_Scale[0]_Scale_Type": "Map"}, LINEAR):
        recording = read_tdms(tmp_path, scale | {"unit_string": "g"})
        assert (recording.samples.tolist(), recording.unit) == (COUNTS.tolist(), "")
        assert "scale of x is unknown" in recording.warnings[0]


@pytest.mark.parametrize(("name", "rate_hz"), [("padded.uff", 1e6), ("pairs.uff", 5e5)])
def test_a_uff_step_has_its_unit(edited, name, rate_hz):
    recording = read_recording(edited(name, b" s  ", b" ms "))
    assert (recording.rate_hz, recording.warnings) == (pytest.approx(rate_hz), [])


@pytest.mark.parametrize("name", ["padded.uff", "run7.bunv"])
def test_the_only_uff_set_is_read_up_to_a_cut(edited, name):
    whole = read_recording(FOLDER / name).samples
    recording = read_recording(edited(name, end=-301))
    assert 100 < recording.samples.size < whole.size
    assert recording.samples.tolist() == whole[: recording.samples.size].tolist()
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize("name", ["padded.uff", "run7.bunv"])
@pytest.mark.parametrize("blanks", [b" ", b"  \t", b" " * 74])
@pytest.mark.parametrize("padded", [1, 2, 3, -1])
def test_blanks_after_a_uff_delimiter_hide_no_set(tmp_path, name, blanks, padded):
    twice = 2 * (FOLDER / name).read_bytes()
    (tmp_path / name).write_bytes(twice.replace(b"    -1\n", b"    -1" + blanks + b"\n", padded))
    assert (tmp_path / name).stat().st_size > len(twice)
    wanted = read_recording(FOLDER / name).samples.tolist()
    for channel in ("1", "2"):
        recording = read_recording(tmp_path / name, channel)
        assert (recording.samples.tolist(), recording.warnings) == (wanted, [])


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_a_uff_file_is_known_by_its_start_however_that_is_padded(tmp_path, line_end):
    data = (FOLDER / "padded.uff").read_bytes()
    wanted = read_recording(FOLDER / "padded.uff").samples.tolist()
    for blanks in range(75):
        padded = data.replace(b"    -1\n", b"    -1" + b" " * blanks + b"\n")
        (tmp_path / "a.txt").write_bytes(padded.replace(b"\n", line_end))
        assert read_recording(tmp_path / "a.txt").samples.tolist() == wanted


def test_a_uff_set_that_was_never_closed_hides_no_later_one(tmp_path):
    data = (FOLDER / "pairs.uff").read_bytes()
    cut = data[: data.index(b"\n", len(data) // 2) + 1]
    (tmp_path / "a.uff").write_bytes(cut + data)
    assert "states 240 values" in read_recording(tmp_path / "a.uff", "1").warnings[0]
    later = read_recording(tmp_path / "a.uff", "2")
    assert (later.samples.size, later.warnings) == (240, [])


@pytest.mark.parametrize("rest", [b"   ", b"    -", b"    -1\n", b"    -1\n   ", b"    -1\n    5"])
def test_a_uff_file_that_ends_within_a_further_set_is_cut_off(tmp_path, rest):
    (tmp_path / "a.uff").write_bytes((FOLDER / "padded.uff").read_bytes() + rest)
    recording = read_recording(tmp_path / "a.uff")
    assert recording.samples.size == 241
    assert ("cut off" in "".join(recording.warnings)) == bool(rest.strip())


def test_uff_values_beyond_the_stated_count_draw_a_warning(edited):
    recording = read_recording(edited("padded.uff", b"  241 ", b"  200 "))
    assert (recording.samples.size, "states 200" in recording.warnings[0]) == (200, True)


def test_an_edf_range_that_gives_no_scale_is_named(edited):
    with pytest.raises(InputError, match="physical_min of P is not a number"):
        read_recording(edited("druck.edf", b"-2,5 ", b"low  "))
    recording = read_recording(edited("druck.edf", b"-2,5 ", b"2,5  "))
    assert (recording.unit, "empty range" in recording.warnings[0]) == ("", True)


def test_an_edf_label_may_be_in_utf_8(edited):
    path = edited("druck.edf", b"P        ", "Velocità".encode())
    assert read_recording(path, "Velocità").unit == "kPa"


@pytest.mark.parametrize(
    ("name", "column", "rate_hz"), [("spare.lvm", "ai7", 1000), ("polled.lvm", None, None)]
)
def test_lvm_reads_the_same_without_its_library(monkeypatch, name, column, rate_hz):
    samples = read_recording(FOLDER / name, column).samples
    monkeypatch.setitem(sys.modules, "lvm_read", None)
    recording = read_recording(FOLDER / name, column)
    assert (recording.samples.tolist(), recording.rate_hz) == (samples.tolist(), rate_hz)


def test_a_stated_step_is_no_rate_for_uneven_times(edited):
    assert read_recording(edited("polled.lvm", b"X\t1.000000", b"X\t0.500000")).rate_hz is None


def test_a_packed_file_warns_of_the_header_beside_it(edited, tmp_path):
    edited("holter.hea")
    (tmp_path / "holter.mat.gz").write_bytes(gzip.compress((FOLDER / "holter.mat").read_bytes()))
    assert "holter.hea is not read" in read_recording(tmp_path / "holter.mat.gz").warnings[0]


@pytest.mark.parametrize(
    ("rates", "rate_hz", "warnings"),
    [("1\n1200,60", 1200, 1), ("0\n0,60", 500, 2), ("2\n1200,30\n600,60", None, 2)],
)
def test_binary_comtrade(tmp_path, rates, rate_hz, warnings):
    channel = "1,IA,,,A,0.001,5,0,-32767,32767,1,1,S\n1,Trip,,,0"
    dates = "01/01/2024,00:00:00.000000\n" * 2
    (tmp_path / "A.CFG").write_text(
        f"B,R,1999\n2,1A,1D\n{channel}\n50\n{rates}\n{dates}BINARY\n2\n"
    )
    counts = np.where(np.arange(60) == 9, -32768, COUNTS)
    records = [struct.pack("<IIhH", row + 1, 1000 * row, counts[row], 0) for row in range(60)]
    (tmp_path / "A.DAT").write_bytes(b"".join(records))
    for name in ("A.CFG", "A.DAT"):
        recording = read_recording(tmp_path / name)
        assert recording.samples == pytest.approx(np.delete(X, 9) + 5)
        assert (recording.rate_hz, len(recording.warnings)) == (pytest.approx(rate_hz), warnings)
