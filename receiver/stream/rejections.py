"""Counts the frames that the stream refuses, and words the latest case of each kind for the log."""

from collections.abc import Mapping

import numpy as np

from receiver.counters import DaemonCounters
from receiver.protocol.frame import VERSION
from receiver.protocol.parser import Batch
from receiver.statuses import VERDICTS, Verdict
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


class Rejections:
    """Enters refused frames and conflicting windows in the counters, each with its reason."""

    def __init__(self, counters: DaemonCounters) -> None:
        self._frames = counters.input_frames
        self._conflicts = counters.input_conflicting_windows

    def reject(self, verdict: Verdict, group: Group, reason: str) -> None:
        self._frames.counts[verdict] += group.frames
        self._frames.examples[VERDICTS[verdict]] = _about(group, reason)

    def reject_closed(self, group: Group, ending: Ending) -> None:
        verdict = Verdict.DUPLICATE if ending is Ending.WHOLE else Verdict.LATE
        self.reject(verdict, group, _WHY_CLOSED[ending])

    def note_conflict(self, group: Group, sign: str) -> None:
        self._conflicts.count += 1
        self._conflicts.example = _about(group, sign)

    def reject_matrix(self, group: Group, profiles: Mapping[int, LoadedProfile]) -> None:
        self.reject(Verdict.UNKNOWN_MATRIX, group, _wrong_matrix(group.fingerprint, profiles))

    def explain(self, batch: Batch, profiles: Mapping[int, LoadedProfile]) -> None:
        """Note why messages of this batch, which are already counted, were rejected."""
        examples = self._frames.examples
        verdicts, firsts = np.unique(batch.envelopes["verdict"], return_index=True)
        for verdict, index in zip(map(Verdict, verdicts.tolist()), firsts.tolist(), strict=True):
            header = batch.headers[index]
            if verdict is Verdict.UNKNOWN_MATRIX:
                reason = _wrong_matrix(header["fingerprint"], profiles)
                examples[VERDICTS[verdict]] = f"sensor {header['sensor']}: {reason}"
            elif verdict is Verdict.UNAUTHORIZED:
                reason = "the key is revoked, or tied to other sensors"
                examples[VERDICTS[verdict]] = f"sensor {header['sensor']}: {reason}"
            elif verdict is not Verdict.USED:
                size = batch.envelopes[index]["size_bytes"]
                examples[VERDICTS[verdict]] = f"a message of {size} bytes: {_FAULTS[verdict]}"


def _about(group: Group, text: str) -> str:
    return f"sensor {group.sensor}, window {group.window}: {text}"


def _wrong_matrix(fingerprint: int, profiles: Mapping[int, LoadedProfile]) -> str:
    known = ", ".join(f"{profile.name} is {key:08x}" for key, profile in profiles.items())
    return (
        f"no profile has the matrix fingerprint {fingerprint:08x} ({known}); the sensor's "
        "signal_length, measurements, matrix, matrix_seed and folds must equal those of a profile"
    )
