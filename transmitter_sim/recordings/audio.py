"""WAV, FLAC and OGG. Integer formats keep their stored counts, as SciPy gives them.

So 24 bits fill the top of 32. Stereo channels are also named `left` and `right`.
"""

import io
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.files.formats import check_value_bytes
from transmitter_sim.recordings.contents import Contents, ReadOptions, header_rate
from transmitter_sim.recordings.formats import WAV_MARKS
from transmitter_sim.recordings.wav_repair import CUT_OFF, repaired, with_true_frame_size

_INTEGER_TYPES = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "PCM_16", "ULAW", "ALAW"), "int16"),
    **dict.fromkeys(("PCM_24", "PCM_32"), "int32"),
}
_STEREO_NAMES = ("left", "right")


class _Sound(NamedTuple):
    """An audio file's samples and rate."""

    rate_hz: int
    samples: NDArray[Any]  # [frames], or [frames, channels]


def read_audio(path: Path, _: ReadOptions) -> Contents:
    check_value_bytes(path, path.stat().st_size)
    data = with_true_frame_size(path.read_bytes())
    contents = Contents([])
    if repair := repaired(data):
        data = repair.data
        contents.warnings.append(repair.warning)
    sound = _read_plain_wav(data, contents.warnings) or _read_compressed(path, data)
    samples = sound.samples if sound.samples.ndim == 2 else sound.samples[:, None]
    channels = samples.shape[1]
    rate = header_rate(sound.rate_hz)
    for index in range(channels):
        names = (_STEREO_NAMES[index],) if channels == 2 else ()
        contents.add_channel(names, partial(samples.take, index, axis=1), rate=rate)
    return contents


def _read_plain_wav(data: bytes, told: list[str]) -> _Sound | None:
    """SciPy reads more bit depths than libsndfile does, but no compression."""
    from scipy.io import wavfile

    if not data.startswith(WAV_MARKS):
        return None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            sound = _Sound(*wavfile.read(io.BytesIO(data)))
        except Exception:  # It fails in many ways; libsndfile gets its turn, and the last word.
            return None
    if not told and any("prematurely" in str(warning.message) for warning in caught):
        told.append(CUT_OFF)
    return sound if sound.samples.size else None


def _read_compressed(path: Path, data: bytes) -> _Sound:
    try:
        import soundfile
    except OSError:
        fix = "run: apt install libsndfile1"
        raise InputError(f"{path}: reading it needs libsndfile; {fix}") from None
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            dtype = _INTEGER_TYPES.get(file.subtype, "float64")
            check_value_bytes(path, file.frames * file.channels * np.dtype(dtype).itemsize)
            return _Sound(file.samplerate, file.read(dtype=dtype))
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: cannot be read as audio: {error.error_string}") from None
