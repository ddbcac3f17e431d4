"""What became of the frames, with the latest example of each kind of rejection for the log."""

from collections.abc import Mapping

import numpy as np

from receiver.protocol.frame import VERSION
from receiver.protocol.parser import Batch
from receiver.statuses import Verdict
from receiver.stream.grouping import Group
from receiver.stream.identity import Ending
from receiver.stream.profiles import LoadedProfile

_FAULTS = {
    Verdict.MALFORMED: "not one part with a valid magic, length, flags, rows, mean and norm",
    Verdict.BAD_CHECKSUM: "its header does not match its CRC-32",
    Verdict.UNKNOWN_VERSION: f"this receiver reads frames of version {VERSION}",
    Verdict.OVER_LIMIT: "larger than limits.frame_bytes",
}
_WHY_CLOSED = {
    Ending.WHOLE: "it had come whole",
    Ending.DEADLINE: "it had closed, since its frames came further apart than the profile's "
    "deadline_s; raise that",
    Ending.CROWDED_OUT: "it had been closed early; raise limits.open_windows and "
    "limits.open_windows_per_sensor",
    Ending.UNKNOWN: "it closed long ago; if a sensor reboots, it must change its boot id",
}


class Accounts:
    def __init__(self) -> None:
        self.frames = np.zeros(len(Verdict), np.int64)  # By verdict
        self.gap_windows = 0
        self.recovered_windows = 0  # Counted as gaps, and came after all
        self.windows_closed_early = 0
        self.conflicting_windows = 0
        self.conflict = ""  # The latest
        self.examples: dict[Verdict, str] = {}

    def reject(self, verdict: Verdict, group: Group, reason: str) -> None:
        self.frames[verdict] += group.frames
        self.examples[verdict] = f"sensor {group.sensor}, window {group.window}: {reason}"

    def reject_closed(self, group: Group, ending: Ending) -> None:
        verdict = Verdict.DUPLICATE if ending is Ending.WHOLE else Verdict.LATE
        self.reject(verdict, group, _WHY_CLOSED[ending])

    def note_conflict(self, group: Group, sign: str) -> None:
        self.conflicting_windows += 1
        self.conflict = f"sensor {group.sensor}, window {group.window}: {sign}"

    def reject_matrix(self, group: Group, profiles: Mapping[int, LoadedProfile]) -> None:
        self.reject(Verdict.UNKNOWN_MATRIX, group, _wrong_matrix(group.fingerprint, profiles))

    def explain(self, batch: Batch, profiles: Mapping[int, LoadedProfile]) -> None:
        """Note why messages of this batch, which are already counted, were rejected."""
        verdicts, firsts = np.unique(batch.envelopes["verdict"], return_index=True)
        for verdict, index in zip(map(Verdict, verdicts.tolist()), firsts.tolist(), strict=True):
            header = batch.headers[index]
            if verdict is Verdict.UNKNOWN_MATRIX:
                reason = _wrong_matrix(header["fingerprint"], profiles)
                self.examples[verdict] = f"sensor {header['sensor']}: {reason}"
            elif verdict is Verdict.UNAUTHORIZED:
                reason = "the key is revoked, or tied to other sensors"
                self.examples[verdict] = f"sensor {header['sensor']}: {reason}"
            elif verdict is not Verdict.USED:
                size = batch.envelopes[index]["size_bytes"]
                self.examples[verdict] = f"a message of {size} bytes: {_FAULTS[verdict]}"


def _wrong_matrix(fingerprint: int, profiles: Mapping[int, LoadedProfile]) -> str:
    known = ", ".join(f"{profile.name} is {key:08x}" for key, profile in profiles.items())
    return (
        f"no profile has the matrix fingerprint {fingerprint:08x} ({known}); the sensor's "
        "signal_length, measurements, matrix, matrix_seed and folds must equal those of a profile"
    )
