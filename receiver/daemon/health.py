"""The daemon's account of itself, for `status/`, the metrics and the log. It only reads."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from receiver import __version__
from receiver.config.schema import Limits
from receiver.daemon.alarms import SignalAlarms
from receiver.daemon.ingest.frame_reader import FrameReader
from receiver.daemon.pipeline import Pipeline
from receiver.daemon.reloading import Reloader
from receiver.daemon.sockets import Sockets
from receiver.errors import as_text, listed
from receiver.logs import RiseLog
from receiver.statuses import VERDICTS, Verdict
from receiver.stream.assembler import Assembler
from receiver.stream.sensor import Sensor

log = logging.getLogger(__name__)

_ARCHIVE_COUNTERS = (
    "written_windows", "dropped_windows", "displaced_windows", "new_files", "errors",
)  # fmt: skip


@dataclass
class Health:
    limits: Limits
    frame_reader: FrameReader
    assembler: Assembler
    pipeline: Pipeline
    reloader: Reloader
    sockets: Sockets

    def __post_init__(self) -> None:
        self.alarms: list[str] = []  # As of the latest review
        self._signal_alarms = SignalAlarms(self.assembler.accounts)
        self._started_at = time.monotonic()
        self._rises = RiseLog(log)
        self._silent: set[Sensor] = set()

    def frame_counts(self) -> dict[str, int]:
        return dict(zip(VERDICTS, self.assembler.accounts.frames.tolist(), strict=True))

    def event_counts(self) -> dict[str, int]:
        accounts = self.assembler.accounts
        supervisor = self.pipeline.archiver.supervisor if self.pipeline.archiver else None
        return {
            "input_gap_windows": accounts.gap_windows,
            "input_recovered_windows": accounts.recovered_windows,
            "input_conflicting_windows": accounts.conflicting_windows,
            "input_windows_closed_early": accounts.windows_closed_early,
            "input_forgotten_sensors": self.assembler.sensor_table.forgotten_sensors,
            "output_fallback_windows": self.pipeline.publisher.fallback_windows,
            "decode_errors": self.pipeline.scheduler.errors,
            **{f"archive_{name}": getattr(supervisor, name, 0) for name in _ARCHIVE_COUNTERS},
            "config_reloads": self.reloader.reloads,
            "config_failed_reloads": self.reloader.failures,
            **self.sockets.events,
        }

    def gauges(self) -> dict[str, int]:
        return {
            "sensors": len(self.assembler.sensors),
            "silent_sensors": len(self._silent),
            "open_windows": self.assembler.open_windows,
            "queue_depth": self.pipeline.depth,
            "waiting_frames": self.frame_reader.backlog.frames,
        }

    def sensors(self) -> list[dict[str, Any]]:
        # The list is taken in one step, since the metrics thread calls this too.
        sensors = list(self.assembler.sensors.values())
        now = self.frame_reader.complete_until
        return [sensor.health(now, self.limits.silence_s) for sensor in sensors]

    def status(self, now: float) -> dict[str, Any]:
        publisher = self.pipeline.publisher
        frames = self.frame_counts()
        published = publisher.published
        examples = self.assembler.accounts.examples
        return {
            "version": __version__,
            "uptime_s": round(now - self._started_at, 3),
            "alarms": self.alarms,
            "rejections": {
                VERDICTS[key]: text for key, text in examples.items() if key != Verdict.DUPLICATE
            },
            **self.gauges(),
            "mean_latency_s": publisher.latency_sum_s / published if published else None,
            "counters": {
                "input_frames": sum(frames.values()),
                **{f"input_{verdict}_frames": count for verdict, count in frames.items()},
                "output_windows": published,
                **{f"output_{key}_windows": count for key, count in publisher.windows.items()},
                **self.event_counts(),
            },
        }

    def review(self, now: float) -> None:
        """Once a second: find the alarms and the silent sensors, and log what has changed."""
        self._log_counters(now)
        self._find_silent_sensors()
        sensors = self.assembler.sensors.values()
        signal_alarms = self._signal_alarms.review(sensors, self.sockets.events, now)
        self.alarms = [as_text(each) for each in self._own_alarms(now) + signal_alarms]

    def _own_alarms(self, now: float) -> list[str]:
        archiver = self.pipeline.archiver
        alarms = archiver.alarms(now) if archiver else []
        if self.pipeline.is_saturated or self.frame_reader.backlog.fullness > 0.5:
            alarms.append("decoding or the archive cannot keep up, so sensors are being held back")
        if self.reloader.problem:
            alarms.append(f"the config on disk was refused: {self.reloader.problem}")
        if self.sockets.connections > self.limits.connections:
            alarms.append(
                f"there are {self.sockets.connections} connections, so memory may pass the figure "
                "that `onebit-rx check` states; raise limits.connections, and check again"
            )
        return alarms

    def _log_counters(self, now: float) -> None:
        accounts = self.assembler.accounts
        note = self._rises.note
        for verdict, count in zip(Verdict, accounts.frames.tolist(), strict=True):
            if verdict not in (Verdict.USED, Verdict.DUPLICATE):
                text = f"%d frames rejected as {VERDICTS[verdict]}; the latest: %s"
                note(text, count, now, accounts.examples.get(verdict))
        note("%d windows never came", accounts.gap_windows, now)
        text = "%d windows conflicted with others of their name; the latest: %s"
        note(text, accounts.conflicting_windows, now, accounts.conflict)
        text = "%d windows closed before their deadline, to stay within the limits"
        note(text, accounts.windows_closed_early, now)
        text = "%d silent sensors were forgotten, to make room for new ones (limits.sensors)"
        note(text, self.assembler.sensor_table.forgotten_sensors, now)
        publisher = self.pipeline.publisher
        text = "%d windows fell back to HISTORY, because decoding cannot keep up"
        note(text, publisher.fallback_windows, now)
        note("%d windows were no_signal, though not constant", publisher.noise_windows, now)
        text = "%d windows are wrong, since their sensors did not subtract the mean"
        note(text, publisher.offset_windows, now)

    def _find_silent_sensors(self) -> None:
        now = self.frame_reader.complete_until
        sensors = self.assembler.sensors.values()
        silent = {sensor for sensor in sensors if sensor.is_silent(now, self.limits.silence_s)}
        if newly := sorted(silent - self._silent, key=lambda sensor: sensor.id):
            labels = listed([sensor.label for sensor in newly], 8)
            log.warning("%d sensors fell silent: %s", len(newly), labels)
        self._silent = silent
