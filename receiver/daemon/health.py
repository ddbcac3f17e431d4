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
from receiver.statuses import HARMLESS_VERDICTS
from receiver.stream.assembler import Assembler
from receiver.stream.health import Assessment
from receiver.stream.sensor import Sensor

log = logging.getLogger(__name__)


@dataclass
class Health:
    """Looks at the daemon's other parts, and makes its status, alarms and gauges."""

    limits: Limits
    frame_reader: FrameReader
    assembler: Assembler
    pipeline: Pipeline
    reloader: Reloader
    sockets: Sockets

    def __post_init__(self) -> None:
        self.alarms: list[str] = []  # As of the latest review
        self.assessments: dict[Sensor, Assessment] = {}  # Likewise
        self.counters = self.assembler.counters
        self._signal_alarms = SignalAlarms(self.assembler)
        self._started_at = time.monotonic()
        self._rises = RiseLog(log)
        self._silent: set[Sensor] = set()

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
        return [sensor.report(now) for sensor in sensors]

    def status(self, now: float) -> dict[str, Any]:
        latency_sum_s = self.pipeline.publisher.latency_sum_s
        published = self.counters.output_windows.count
        examples = self.counters.input_frames.examples
        return {
            "version": __version__,
            "uptime_s": round(now - self._started_at, 3),
            "run": self.pipeline.publisher.run,
            "first_place": self.pipeline.first_place,
            "place": self.pipeline.last_place,
            "alarms": self.alarms,
            "rejections": {key: examples[key] for key in examples if key not in HARMLESS_VERDICTS},
            **self.gauges(),
            "mean_latency_s": latency_sum_s / published if published else None,
            "counters": self.counters.totals(),
        }

    def review(self, now: float) -> None:
        """Once a second: find the alarms and the silent sensors, and log what has changed."""
        self.counters.log_rises(self._rises, now)
        self.assessments = self.assembler.sensor_table.assess(self.frame_reader.complete_until)
        self._find_silent_sensors()
        signal_alarms = self._signal_alarms.review(self.assessments, now)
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

    def _find_silent_sensors(self) -> None:
        silent = {sensor for sensor, found in self.assessments.items() if found.is_silent}
        if newly := sorted(silent - self._silent, key=lambda sensor: sensor.id):
            labels = listed([sensor.label for sensor in newly], 8)
            log.warning("%d sensors fell silent: %s", len(newly), labels)
        self._silent = silent
