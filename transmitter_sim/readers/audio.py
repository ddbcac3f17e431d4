"""WAV, FLAC and OGG. Integer formats keep their stored counts, as SciPy gives them."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.arrays import check_size
from transmitter_sim.readers.columns import Column, Found

_WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")
_SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".mp3")
_INTEGERS = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "PCM_16", "ULAW", "ALAW"), "int16"),
    **dict.fromkeys(("PCM_24", "PCM_32"), "int32"),
}


def is_audio(path: Path) -> bool:
    return _mark(path) in (*_WAV_MARKS, b"fLaC", b"OggS") or path.suffix.lower() in _SUFFIXES


def audio_columns(path: Path) -> Found:
    check_size(path, path.stat().st_size)
    notes: list[str] = []
    rate, samples = _read_plain_wav(path, notes) or _read_compressed(path)
    channels = samples if samples.ndim == 2 else samples[:, None]
    names = [("left",), ("right",)] if channels.shape[1] == 2 else [()] * channels.shape[1]
    columns = [
        Column(index + 1, name, partial(channels.take, index, axis=1), noun="channel")
        for index, name in enumerate(names)
    ]
    return Found(columns, rate or None, notes)


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _read_plain_wav(path: Path, notes: list[str]) -> tuple[int, NDArray[Any]] | None:
    """SciPy reads more bit depths than libsndfile does, but no compression."""
    from scipy.io import wavfile

    if _mark(path) not in _WAV_MARKS:
        return None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            rate, samples = wavfile.read(path)
        except Exception:  # It fails in many ways; libsndfile gets its turn, and the last word.
            return None
    if any("prematurely" in str(warning.message) for warning in caught):
        notes.append("the file is shorter than its header says, so it may have been cut off")
    return (rate, samples) if samples.size else None


def _read_compressed(path: Path) -> tuple[int, NDArray[Any]]:
    try:
        import soundfile
    except OSError:
        raise InputError(
            f"{path}: reading it needs libsndfile; run: apt install libsndfile1"
        ) from None
    try:
        with soundfile.SoundFile(path) as file:
            dtype = _INTEGERS.get(file.subtype, "float64")
            check_size(path, file.frames * file.channels * np.dtype(dtype).itemsize)
            return file.samplerate, file.read(dtype=dtype)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: cannot be read as audio: {error.error_string}") from None
