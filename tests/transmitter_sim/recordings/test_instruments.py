"""The formats of the `formats` extra, each as its own library writes it."""

import sys
from importlib import import_module

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.files.arrays import load_arrays
from tests.transmitter_sim.recordings.test_awkward import FOLDER
from transmitter_sim.recordings.recording import read_recording

X = np.round(np.random.default_rng(0).normal(0, 1, 500), 3)


def edf(folder, kind="Edf"):
    edfio = import_module("edfio")
    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(X[:100], 50, label="Resp"),
        signal(X, 250, label="Lead II", physical_dimension="mV"),
    ]
    getattr(edfio, kind)(signals).write(folder / f"a.{kind.lower()}")
    return folder / f"a.{kind.lower()}"


def bdf(folder):
    return edf(folder, "Bdf")


def wfdb(folder):
    signals = np.c_[-X, X]
    import_module("wfdb").wrsamp(
        "a", 250, ["mV"] * 2, ["V5", "Lead II"], signals, fmt=["16"] * 2, write_dir=str(folder)
    )
    return folder / "a.hea"


def wfdb_data(folder):
    return wfdb(folder).with_suffix(".dat")


def tdms(folder):
    nptdms = import_module("nptdms")
    with nptdms.TdmsWriter(folder / "a.tdms") as writer:
        for half in np.split(X, 2):
            channels = {"other": -half, "Lead II": half}
            properties = {"wf_increment": 0.004}
            writer.write_segment(
                [nptdms.ChannelObject("run", *each, properties) for each in channels.items()]
            )
    return folder / "a.tdms"


def tdms_with_times(folder):
    nptdms = import_module("nptdms")
    times = np.datetime64("2025-01-01", "us") + 4000 * np.arange(500)
    with nptdms.TdmsWriter(folder / "a.tdms") as writer:
        writer.write_segment(
            [nptdms.ChannelObject("run", "When", times), nptdms.ChannelObject("run", "Lead II", X)]
        )
    return folder / "a.tdms"


def uff(folder, binary=0):
    pyuff = import_module("pyuff")
    common = {"binary": binary, "rsp_node": 1, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0}
    common |= {"abscissa_spacing": 1, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
    sets = [
        pyuff.prepare_58(
            **common,
            id1="Lead II",
            func_type=kind,
            abscissa_spec_data_type=axis,
            data=data,
            x=np.arange(500) / 250,
        )
        for kind, axis, data in (
            (2, 18, X**2),
            (1, 17, X),
        )  # A spectrum of the same name comes first.
    ]
    pyuff.UFF(str(folder / "a.uff")).write_sets(sets, "add")
    return folder / "a.uff"


def binary_uff(folder):
    return uff(folder, binary=1)


def hdf5(folder):
    with import_module("h5py").File(folder / "a.h5", "w") as file:
        file.create_dataset("run/Lead II", data=X, compression="gzip").attrs["sample_rate"] = 250
        file.create_dataset("run/other", data=-X).attrs["sample_rate"] = 10
        file["note"] = "words"
        file.attrs["operator"] = "words"
    return folder / "a.h5"


def mat_7_3(folder):
    variables = {
        "Lead II": X[:, None],
        "fs": np.array([[250.0]]),
        "A": np.arange(6.0).reshape(2, 3),
    }
    with import_module("h5py").File(folder / "a.mat", "w", userblock_size=512) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("unit", data=np.uint16([[109], [86]])).attrs["MATLAB_class"] = (
            np.bytes_("char")
        )
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "a.mat"


@pytest.mark.parametrize(
    "write", [edf, bdf, wfdb, wfdb_data, tdms, tdms_with_times, uff, binary_uff, hdf5, mat_7_3]
)
def test_values_and_rate(tmp_path, write):
    recording = read_recording(write(tmp_path), "lead ii")
    np.testing.assert_allclose(recording.samples, X, atol=2e-4)
    assert (recording.rate_hz, recording.warnings) == (pytest.approx(250), [])


@pytest.mark.parametrize(
    ("write", "module", "name"),
    [
        (edf, "edfio", "EDF"),
        (wfdb_data, "wfdb", "WFDB"),
        (tdms, "nptdms", "TDMS"),
        (binary_uff, "pyuff", "UFF 58"),
        (hdf5, "h5py", "HDF5"),
        (mat_7_3, "h5py", "MAT 7.3"),
    ],
)
def test_damage_and_a_missing_extra_are_named(tmp_path, monkeypatch, write, module, name):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:20])
    with pytest.raises(InputError, match=path.name):
        read_recording(path, "lead ii")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"the {name} format.*pip install .*\[formats\]"):
        read_recording(path)


@pytest.mark.parametrize("write", [edf, tdms])
def test_a_file_that_is_cut_off_is_read_with_a_warning(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    recording = read_recording(path, "lead ii")
    np.testing.assert_allclose(recording.samples, X[: recording.samples.size], atol=2e-4)
    assert (250 <= recording.samples.size < 500, bool(recording.warnings)) == (True, True)


def test_mat_7_3_keeps_a_matrixs_shape_and_leaves_out_text(tmp_path):
    arrays = load_arrays(mat_7_3(tmp_path))
    assert (arrays["A"].tolist(), "unit" in arrays) == ([[0, 1, 2], [3, 4, 5]], False)


def test_hdf5_does_not_read_other_files(tmp_path):
    (tmp_path / "other").write_bytes(bytes(80))
    with import_module("h5py").File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("outside", (10,), "f8", external=str(tmp_path / "other"))
        file["x"] = X
    assert list(load_arrays(tmp_path / "a.h5")) == ["x"]


@pytest.mark.parametrize("name", ["with_x.lvm", "no_x.lvm"])
@pytest.mark.parametrize("mark", [".", ","])
def test_lvm_reads_the_same_without_its_library(tmp_path, monkeypatch, name, mark):
    import_module("lvm_read")
    (tmp_path / name).write_text((FOLDER / name).read_text().replace(".", mark))
    recordings = [read_recording(FOLDER / name, "accel"), read_recording(tmp_path / name, "accel")]
    monkeypatch.setitem(sys.modules, "lvm_read", None)
    recordings.append(read_recording(tmp_path / name, "accel"))
    assert len({(each.samples.tobytes(), each.rate_hz, *each.warnings) for each in recordings}) == 1
    assert [each.name for each in tmp_path.iterdir()] == [name]
