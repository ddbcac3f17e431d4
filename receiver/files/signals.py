"""Writes recovered windows, W x N with NaN for those that are missing, as NPY, CSV or WAV."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError

Windows = NDArray[np.float32]


def check_format(path: Path, rate_hz: float | None) -> None:
    """Call it before the work, so that a wrong name does not waste it."""
    if path.suffix.lower() not in (".npy", ".csv", ".wav"):
        raise InputError(f"{path}: end the output's name with .npy, .csv or .wav")
    if path.suffix.lower() == ".wav" and not 1 <= round(rate_hz or 0) < 2**31:
        raise InputError("WAV needs a sample rate of 1 Hz or more; give --sample-rate")


def write_signal(
    path: Path, windows: Windows, labels: Sequence[tuple[int, int, str]], rate_hz: float | None
) -> str:
    """`labels` are each window's boot, number and status. Returns a remark for the user, or ''."""
    if path.suffix.lower() == ".npy":
        with path.open("wb") as file:
            np.save(file, windows)
    elif path.suffix.lower() == ".csv":
        _write_csv(path, windows, labels)
    else:
        return _write_wav(path, windows, round(rate_hz or 0))
    return ""


def _write_csv(path: Path, windows: Windows, labels: Sequence[tuple[int, int, str]]) -> None:
    with path.open("w") as file:
        file.write("boot,window,sample,value,status\n")
        for (boot, number, status), window in zip(labels, windows, strict=True):
            values = np.where(np.isnan(window), "", window.astype(str)).tolist()
            file.writelines(
                f"{boot},{number},{index},{value},{status}\n" for index, value in enumerate(values)
            )


def _write_wav(path: Path, windows: Windows, rate_hz: int) -> str:
    """Players clip floats beyond 1, so scale by a power of two, which loses nothing."""
    import soundfile

    peak = max((float(np.abs(np.nan_to_num(window)).max()) for window in windows), default=0)
    halvings = math.ceil(math.log2(peak)) if peak > 1 else 0
    container = "RF64" if windows.nbytes >= 4e9 else "WAV"
    try:
        with soundfile.SoundFile(path, "w", rate_hz, 1, "FLOAT", format=container) as file:
            for window in windows:
                file.write(np.ldexp(np.nan_to_num(window), -halvings))
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot write the WAV file: {error.error_string}") from None
    return f"samples are divided by {2**halvings} to fit full scale" if halvings else ""
