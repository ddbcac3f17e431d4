import re
import warnings

import numpy as np
import pytest
import soundfile
from scipy.io import savemat, wavfile

from receiver.errors import InputError
from transmitter_sim.recordings.recording import read_recording

X = np.random.default_rng(0).integers(-20_000, 20_000, 400).astype(np.int16)
TIME = np.arange(400) / 50


def test_every_wav_format(shared):
    for path in (shared / "wav-formats").iterdir():
        rate, channels = map(int, re.search(r"(\d+)Hz.*?(\d)ch", path.name).groups())
        with warnings.catch_warnings(action="ignore"):
            if "ulaw" in path.name:
                expected, _ = soundfile.read(path, dtype="int16")
            else:
                _, expected = wavfile.read(path)
        recording = read_recording(path, str(channels))
        np.testing.assert_array_equal(
            recording.samples, expected.reshape(-1, channels)[:, -1].astype(float)
        )
        assert recording.rate_hz == rate


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "A.FLAC"])
def test_lossless_audio_keeps_its_counts(tmp_path, name):
    soundfile.write(tmp_path / name, np.c_[X // 2, X], 8000)
    recording = read_recording(tmp_path / name, "right")
    assert (recording.samples.tolist(), recording.rate_hz) == (X.tolist(), 8000)
    with pytest.raises(InputError, match=r"channel 1 \(left\), channel 2"):
        read_recording(tmp_path / name)


def test_ogg_and_a_misleading_name(tmp_path):
    tone = np.sin(np.arange(8000) / 5) / 2
    soundfile.write(tmp_path / "a.txt", tone, 8000, format="OGG")
    np.testing.assert_allclose(read_recording(tmp_path / "a.txt").samples, tone, atol=0.1)


def test_a_cut_off_wav_is_read_with_a_note(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, X)
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-200])
    recording = read_recording(tmp_path / "a.wav")
    assert (recording.samples.tolist(), "cut off" in recording.warnings[0]) == (
        X[:300].tolist(),
        True,
    )


@pytest.mark.parametrize(
    ("name", "content", "column", "rate_hz"),
    [
        ("a.npy", X[:, None], None, None),
        ("a.npy", np.c_[TIME, X], None, None),
        ("a.npy", np.array([-X, X]), "2", None),
        ("a.npy", X.reshape(4, 100), "all", None),
        ("a.npy", np.rec.fromarrays([TIME, X], names="time,x"), None, 50),
        ("a.npz", {"t": TIME, "signal": X, "note": np.array([{}]), "unit": "g"}, None, 50),
        ("a.npz", {"a": -X, "b": X, "sample_rate": 12}, "b", 12),
        ("a.mat", {"data": X, "Fs": 48000, "label": "x"}, None, 48000),
        ("a.mat", {"run": {"x": X, "dt": 0.01}}, "x", 100),
        ("a.mat", {"X097_DE_time": X, "X097_FE_time": -X, "X097RPM": 1796}, "X097_DE_time", None),
    ],
)
def test_arrays(tmp_path, name, content, column, rate_hz):
    save = {"npy": np.save, "npz": lambda path, each: np.savez(path, **each), "mat": savemat}
    save[name[-3:]](tmp_path / name, content)
    recording = read_recording(tmp_path / name, column)
    assert (recording.samples.tolist(), recording.rate_hz) == (X.tolist(), pytest.approx(rate_hz))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", np.r_[1, 2, np.inf, 0], "sample 3 .* is inf"),
        ("a.npy", np.full(4, np.nan), "holds no samples"),
        ("a.npy", np.array([{}]), "cannot be read"),
        ("a.npy", np.ones(4, complex), "no array of real numbers"),
        ("a.npy", np.empty(0), "no vector"),
        ("a.npy", np.c_[X, -X], "more than one signal"),
        ("a.npy", b"\x93NUMPY\x01\x00garbage", "cannot be read"),
        ("a.npz", b"PK\x03\x04garbage", "cannot be read"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "cannot be read as MAT 7.3"),
        ("a.mat", b"garbage", "cannot be read"),
        ("a.wav", b"RIFFgarbage", "cannot be read as audio"),
        ("a.xlsx", b"PK\x03\x04", "as CSV"),
    ],
)
def test_trouble_is_named(tmp_path, name, content, message):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        np.save(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name)
