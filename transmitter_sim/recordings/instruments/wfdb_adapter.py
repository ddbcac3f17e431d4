"""PhysioNet's WFDB records, named by their header or their data file, in physical units."""

import warnings
from functools import partial
from pathlib import Path

import wfdb

from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.companions import wfdb_header
from transmitter_sim.recordings.contents import Contents, ReadOptions, header_rate


def read(path: Path, _: ReadOptions) -> Contents:
    name = str((wfdb_header(path) or path).absolute().with_suffix(""))
    with warnings.catch_warnings(action="ignore"):  # They are about its own use of pandas.
        header = wfdb.rdheader(name)
        check_value_bytes(path, 8 * (header.sig_len or 0) * header.n_sig)
        record = wfdb.rdrecord(name, smooth_frames=False)  # Or a faster signal would be averaged.
    contents = Contents([])
    for index in range(record.n_sig):
        names = (record.sig_name[index] or "", record.units[index] or "")
        rate = header_rate(record.fs * record.samps_per_frame[index])
        contents.add_channel(names, partial(record.e_p_signal.__getitem__, index), rate=rate)
    return contents
