"""The releases that are pinned, and what each was given when it was recorded.

A folder named after a release holds what that release did. Its files never change: a test that
fails against them has found a broken promise.
"""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

WINDOWS = 8  # Of each sensor that used `Encoder`, and of each series
UNSCALED = 7  # Its frames carry no mean, norm or capture time.
OVERLOADED = 8  # Some of its windows fell back.
REBOOTED = 9  # It kept its boot id, so it has a second series.
BOOT = 0xDEADBEEF

_SEEDED = {"signal_length": 64, "measurements": 600, "deadline_s": 1}
_STORED = {"signal_length": 16, "measurements": 320, "deadline_s": 1, "matrix_file": "arrays.npz"}
_HADAMARD = _SEEDED | {"matrix": "hadamard", "method": "bayes"}
_FIRST_PROFILES = {
    "default": _SEEDED | {"matrix_seed": 1, "sparsity": 3, "sample_rate_hz": 8000},
    "tones": _SEEDED | {"matrix_seed": 2, "method": "bayes", "basis": "dct"},
}


@dataclass(frozen=True, eq=False)
class Release:
    version: str
    profiles: dict
    sections: dict = field(default_factory=dict)  # The rest of its config
    has_packets: bool = False  # They came with the relay, series and the `bits/` topic.

    def __repr__(self):
        return self.version

    @property
    def folder(self):
        return Path(__file__).with_name(self.version)

    @property
    def encoded_sensors(self):
        """The sensors that used `Encoder`, and their profiles."""
        return dict(enumerate(self.profiles.values(), 1))

    @cached_property
    def arrays(self):
        return dict(np.load(self.folder / "arrays.npz"))

    @cached_property
    def archived(self):
        """The results whose windows are in its archive."""
        return [json.loads(line) for line in self.lines("results.jsonl")]

    @property
    def published(self):
        """Those of them that came from the frames in `sent.txt`."""
        return [fields for fields in self.archived if fields["sensor"] < OVERLOADED]

    def lines(self, name):
        return (self.folder / name).read_text().splitlines()

    def messages(self, name, sensor):
        """One sensor's frames or packets, from a file with lines of a sensor id and hex."""
        rows = map(str.split, self.lines(name))
        return [bytes.fromhex(text) for key, text in rows if int(key) == sensor]


RELEASES = (
    Release(
        "0.1.0",
        _FIRST_PROFILES
        | {
            "wavelet": _SEEDED | {"matrix_seed": 3, "sparsity": "auto", "basis": "db2"},
            "fourier": _SEEDED | {"matrix_seed": 4, "sparsity": 4, "basis": "fourier", "alpha": 2},
            "stored": _STORED | {"matrix_name": "first", "sparsity": 2},
            "stored-bayes": _STORED | {"matrix_name": "second", "method": "bayes"},
        },
    ),
    Release(
        "0.2.0",
        _FIRST_PROFILES
        | {
            "signs": _HADAMARD | {"matrix_seed": 3, "method": "history", "sparsity": 3},
            "unfolded": _HADAMARD | {"matrix_seed": 4, "basis": "db2"},
            "folded": _HADAMARD | {"matrix_seed": 5, "folds": 2, "basis": "dct"},
            "long": _HADAMARD | {"matrix_seed": 6, "folds": 4, "signal_length": 300},
        },
        sections={"sensors": {1: {"name": "Pump", "unit": "g"}, "2-3": {"expected": False}}},
        has_packets=True,
    ),
)
LATEST = RELEASES[-1]
