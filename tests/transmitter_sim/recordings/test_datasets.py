"""Files of arrays: only the chosen one is read, with what the file says of it."""

import gzip
import io

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import netcdf_file, savemat

from receiver.errors import InputError
from tests.transmitter_sim.recordings.test_misreads import FOLDER, X
from tests.transmitter_sim.recordings.test_scales import COUNTS
from transmitter_sim.recordings.recording import read_recording


def hdf5(folder, values, **attributes):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", data=values).attrs.update(attributes)
    return folder / "a.h5"


def test_a_huge_or_damaged_dataset_stops_only_whoever_chooses_it(tmp_path):
    path = hdf5(tmp_path, X)
    with h5py.File(path, "a") as file:
        file.create_dataset("huge", (3 << 27,), "f8", chunks=(1024,))
        damaged = file.create_dataset("damaged", X.shape, "f8", compression="gzip")
        damaged.id.write_direct_chunk((0,), b"garbage")
    assert read_recording(path, "x").samples.tolist() == X.tolist()
    for column, message in (
        ("huge", "over the limit of 2 GiB"),
        ("damaged", "damaged cannot be read"),
        (None, "more than one signal"),
    ):
        with pytest.raises(InputError, match=message):
            read_recording(path, column)


def test_a_huge_tdms_channel_stops_only_whoever_chooses_it(tmp_path, monkeypatch):
    monkeypatch.setattr("receiver.files.formats.MAX_VALUE_BYTES", X.nbytes)
    channels = {"huge": np.tile(X, 2), "time": np.arange(X.size) / 200, "x": X}
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("run", *each) for each in channels.items()])
    recording = read_recording(tmp_path / "a.tdms", "x")
    assert (recording.samples.tolist(), recording.rate_hz) == (X.tolist(), pytest.approx(200))
    with pytest.raises(InputError, match="over the limit"):
        read_recording(tmp_path / "a.tdms", "huge")


def test_a_dataset_that_is_passed_over_is_named(tmp_path):
    path = hdf5(tmp_path, X)
    with h5py.File(path, "a") as file:
        file["linked"] = h5py.ExternalLink("other.h5", "y")
    assert "passed over linked" in read_recording(path).warnings[0]
    with pytest.raises(InputError, match="in another file"):
        read_recording(path, "linked")


def test_a_packed_npy_is_refused_by_its_header(tmp_path):
    head = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (3 << 27,)}
    np.lib.format.write_array_header_1_0(head, header)
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress(head.getvalue() + bytes(1000)))
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read_recording(tmp_path / "a.npy.gz")


@pytest.mark.parametrize(
    ("attributes", "rate_hz", "warning"),
    [
        ({"XInc": 0.5, "XUnits": "ms"}, 2000, ""),
        ({"dt": 20, "dt_units": np.bytes_("us")}, 50000, ""),
        ({"Xspacing": 0.5, "Xunits": "Hz"}, None, "'Hz'"),
        ({"isi": 0.5}, None, ""),
        ({"gain": 1, "offset": 0}, None, ""),
        ({"gain": 0.5}, None, "x.gain may scale x"),
    ],
)
def test_attributes_are_applied_or_named(tmp_path, attributes, rate_hz, warning):
    recording = read_recording(hdf5(tmp_path, COUNTS, **attributes))
    assert (recording.rate_hz, len(recording.warnings)) == (pytest.approx(rate_hz), bool(warning))
    assert warning in "".join(recording.warnings)


def test_classic_netcdf_is_unpacked_and_joined_across_its_fill_value(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 60)
        times = file.createVariable("time", "i", ("time",))
        times[:] = np.arange(60)
        times.units = "minutes since 2024-01-01 00:00:00 UTC"
        level = file.createVariable("level", "h", ("time",))
        level[:] = np.r_[COUNTS[:-1], -32767]
        level._attributes.update(scale_factor=0.001, add_offset=2, _FillValue=-32767, units="m")
    recording = read_recording(tmp_path / "a.nc")
    assert (recording.samples, recording.unit) == (pytest.approx(X[:-1] + 2), "m")
    assert recording.rate_hz == pytest.approx(1 / 60)
    assert recording.warnings[0].startswith("sample 60")


def test_each_series_has_its_own_times_or_rate(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        for name in ("eye", "lick", "wheel"):
            file[f"{name}/data"] = X
        file["eye/timestamps"] = np.arange(60) / 30
        file["lick/timestamps"] = np.arange(60) / 40
        file.create_dataset("wheel/starting_time", data=0.0).attrs["rate"] = 50.0
    for name, rate_hz in (("eye", 30), ("lick", 40), ("wheel", 50)):
        recording = read_recording(tmp_path / "a.nwb", name)
        assert (recording.rate_hz, recording.warnings) == (pytest.approx(rate_hz), [])


def test_a_channel_answers_to_its_label():
    recording = read_recording(FOLDER / "acq_export.mat", "EDA")
    assert ("data.2" in recording.description, recording.unit) == (True, "uS")


def test_labchart_channels_are_taken_apart_and_scaled(tmp_path):
    per_channel = {"datastart": [1, -1, 21], "dataend": [20, -1, 60], "samplerate": [10, 0, 20]}
    per_channel |= {"scaleunits": [1, 1, 0.001], "scaleoffset": [0, 0, 1000]}
    variables = {"data": COUNTS, "titles": ["ECG", "Off", "BP"], **per_channel}
    savemat(tmp_path / "a.mat", variables, oned_as="column")
    recording = read_recording(tmp_path / "a.mat", "BP")
    assert (recording.samples, recording.rate_hz) == (pytest.approx(X[20:] + 1), 20)
