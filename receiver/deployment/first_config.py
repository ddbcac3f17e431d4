"""The short, commented config that `onebit-rx init` writes and `onebit-sim sweep` recommends."""

import json
import math
import re
from typing import NamedTuple

import yaml

from receiver.config.schema import HADAMARD, Limits
from receiver.ranges import AUTO, DEFAULT_DESIGN_FLIP_RATE

FIRST_SENSOR = 1

_COMMENT_COLUMN = 32
_SILENT_WINDOWS = 3  # A slow sensor counts as silent only when so many are missing.


class Choices(NamedTuple):
    """All that differs from one first config to the next. The names are the config's keys."""

    signal_length: int = 1000
    measurements: int = 4000
    matrix: str = HADAMARD
    folds: int | str = AUTO
    design_flip_rate: float = DEFAULT_DESIGN_FLIP_RATE
    basis: str = "dct"
    method: str = "bayes"
    sample_rate_hz: float | None = None
    unit: str = "g"


def config_text(choices: Choices) -> str:
    lines = [
        "profiles:",
        "  default:",
        *_profile_lines(choices),
        "",
        "sensors:",
        _commented(f"  {FIRST_SENSOR}:", "its id; add one such entry for each sensor"),
        *_sensor_lines(choices),
        "",
        "archive:",
        _commented("  path: data/archive.db", "keeps what was received, for `onebit-rx replay`"),
        _commented("  max_size_mib: 1024", "the oldest windows make way"),
        "",
        _commented("limits:", "these bound the memory"),
        "  sensors: 1000",
        "  connections: 1024",
        "  open_windows: 4096",
    ]
    return "".join(f"{line}\n" for line in lines)


def _profile_lines(choices: Choices) -> list[str]:
    lines = [
        _entry("signal_length", choices.signal_length, "N: the samples in a window"),
        _entry("measurements", choices.measurements, "M: the bits that are sent for a window"),
        _entry("matrix_seed", 1, "the sensor must be built with the same N, M, seed and folds"),
        _entry("matrix", choices.matrix),
    ]
    if choices.matrix == HADAMARD:
        lines.append(_entry("folds", choices.folds, "how finely the sensor measures a window"))
    if choices.folds == AUTO:
        reason = "the largest share of damaged bits that it allows for"
        lines.append(_entry("design_flip_rate", choices.design_flip_rate, reason))
    lines.append(_entry("basis", choices.basis))
    lines.append(_entry("method", choices.method))
    if choices.method == "history":
        lines.append(_entry("sparsity", AUTO))
    rate_key = "sample_rate_hz" if choices.sample_rate_hz else "# sample_rate_hz"
    purpose = "for the firmware, the live page's axes and WAV files"
    lines.append(_entry(rate_key, choices.sample_rate_hz or 4000, purpose))
    return lines


def _sensor_lines(choices: Choices) -> list[str]:
    lines = [
        _entry("name", "First sensor"),
        _entry("unit", _quoted_if_needed(choices.unit)),
        _entry("scale", 1, "units for each count of a real sensor, as 0.001 for 1 mg a count"),
    ]
    if choices.sample_rate_hz:
        silence_s = _SILENT_WINDOWS * choices.signal_length / choices.sample_rate_hz
        if silence_s > Limits.silence_s:
            reason = "it counts as silent after this long"
            lines.append(_entry("silence_s", min(math.ceil(silence_s), 10**8), reason))
    return lines


def _entry(key: str, value: object, comment: str = "") -> str:
    text = f"{value:.10g}" if isinstance(value, float) else value
    line = f"    {key}: {text}"
    return _commented(line, comment) if comment else line


def _commented(line: str, comment: str) -> str:
    return f"{line:{_COMMENT_COLUMN - 1}} # {comment}"


def _quoted_if_needed(text: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w/^]*", text) and yaml.safe_load(text) == text
    return text if is_plain else json.dumps(text, ensure_ascii=False)
