"""Writes recovered windows, W x N with NaN for those that are missing, as NPY, CSV or WAV."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from receiver.array_types import Singles
from receiver.errors import InputError


class WindowLabel(NamedTuple):
    """What an output file says of a window, beside its samples."""

    boot: int
    number: int
    status: str
    is_at_unit_norm: bool = False
    warnings: Sequence[str] = ()

    @property
    def has_waveform(self) -> bool:
        return self.status in ("ok", "partial")


def check_output(path: Path, rate_hz: float | None) -> None:
    """Call it before the work, so that a wrong name does not waste it."""
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".csv", ".wav"):
        raise InputError(f"{path}: end the output's name with .npy, .csv or .wav")
    if suffix == ".wav" and not 1 <= round(rate_hz or 0) < 2**31:
        raise InputError("WAV needs a sample rate of 1 Hz or more; give --sample-rate")


def write_waveforms(
    path: Path, windows: Singles, labels: Sequence[WindowLabel], rate_hz: float | None
) -> str:
    """Returns a remark for the user, or ''."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, windows)
    elif suffix == ".csv":
        _write_csv(path, windows, labels)
    else:
        return _write_wav(path, windows, round(rate_hz or 0))
    return ""


def _write_csv(path: Path, windows: Singles, labels: Sequence[WindowLabel]) -> None:
    with path.open("w") as file:
        file.write("boot,window,sample,value,status\n")
        for label, window in zip(labels, windows, strict=True):
            values = np.where(np.isnan(window), "", window.astype(str)).tolist()
            for index, value in enumerate(values):
                file.write(f"{label.boot},{label.number},{index},{value},{label.status}\n")


def _write_wav(path: Path, windows: Singles, rate_hz: int) -> str:
    """Players clip floats beyond 1, so scale by a power of two, which loses nothing."""
    import soundfile

    peak = 0.0
    for window in windows:  # One at a time, since they may not fit in memory together.
        peak = max(peak, float(np.abs(np.nan_to_num(window)).max()))
    halvings = math.ceil(math.log2(peak)) if peak > 1 else 0
    container = "RF64" if windows.nbytes >= 4e9 else "WAV"  # WAV's sizes have only 32 bits.
    try:
        with soundfile.SoundFile(path, "w", rate_hz, 1, "FLOAT", format=container) as file:
            for window in windows:
                file.write(np.ldexp(np.nan_to_num(window), -halvings))
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot write the WAV file: {error.error_string}") from None
    return f"samples are divided by {2**halvings} to fit full scale" if halvings else ""
