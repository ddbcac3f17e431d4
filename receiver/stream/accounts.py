"""What became of the frames, with the latest example of each kind of rejection for the log."""

from collections.abc import Mapping

import numpy as np

from receiver.protocol import parser, verdicts
from receiver.protocol.frame import VERSION
from receiver.protocol.parser import Batch
from receiver.stream.profiles import LoadedProfile


class Accounts:
    def __init__(self) -> None:
        self.frames = np.zeros(len(verdicts.VERDICTS), np.int64)  # By verdict
        self.gap_windows = self.windows_closed_early = 0
        self.examples: dict[int, str] = {}

    def reject(self, verdict: int, header: list[int], reason: str) -> None:
        """Count a group of frames; `header` is a row from `group_frames`."""
        sensor, _, window, _, frames = header
        self.frames[verdict] += frames
        self.examples[verdict] = f"sensor {sensor}, window {window}: {reason}"

    def reject_matrix(self, header: list[int], profiles: Mapping[int, LoadedProfile]) -> None:
        self.reject(verdicts.UNKNOWN_MATRIX, header, _wrong_matrix(header[3], profiles))

    def explain(self, batch: Batch, profiles: Mapping[int, LoadedProfile]) -> None:
        """Note why messages of this batch, which are already counted, were rejected."""
        found, firsts = np.unique(batch.table[: batch.count, parser.VERDICT], return_index=True)
        for verdict, row in zip(found.tolist(), batch.table[firsts].tolist(), strict=True):
            sensor, message = (
                f"sensor {row[parser.SENSOR]}",
                f"a message of {row[parser.SIZE]} bytes",
            )
            if verdict == verdicts.UNKNOWN_MATRIX:
                self.examples[verdict] = (
                    f"{sensor}: {_wrong_matrix(row[parser.FINGERPRINT], profiles)}"
                )
            elif verdict == verdicts.UNAUTHORIZED:
                self.examples[verdict] = f"{sensor}: the key is revoked, or tied to other sensors"
            elif verdict != verdicts.USED:
                self.examples[verdict] = f"{message}: {_FAULTS[verdict]}"


_FAULTS = {
    verdicts.MALFORMED: "not one part with a valid magic, length, flags, rows, mean and norm",
    verdicts.BAD_CHECKSUM: "its header does not match its CRC-32",
    verdicts.UNKNOWN_VERSION: f"this receiver reads frames of version {VERSION}",
    verdicts.OVER_LIMIT: "larger than limits.frame_bytes",
}


def _wrong_matrix(fingerprint: int, profiles: Mapping[int, LoadedProfile]) -> str:
    known = ", ".join(f"{profile.name} is {key:08x}" for key, profile in profiles.items())
    return (
        f"no profile has the matrix fingerprint {fingerprint:08x} ({known}); the sensor's "
        "signal_length, measurements and matrix_seed must equal those of a profile"
    )
