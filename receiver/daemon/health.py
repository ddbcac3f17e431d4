"""The daemon's account of itself, for `status/`, the metrics and the log."""

import logging
import time
from dataclasses import dataclass, field
from typing import Any

from receiver import __version__
from receiver.config.schema import Config
from receiver.daemon.archiver import Archiver
from receiver.daemon.publisher import Publisher
from receiver.daemon.scheduler import Scheduler
from receiver.daemon.sockets import Sockets
from receiver.protocol.verdicts import DUPLICATE, USED, VERDICTS
from receiver.stream.assembler import Assembler

log = logging.getLogger(__name__)

_REPEAT_S = 60.0


@dataclass
class Health:
    config: Config
    assembler: Assembler
    scheduler: Scheduler
    archiver: Archiver | None
    publisher: Publisher
    sockets: Sockets
    reloads: int = 0
    failed_reloads: int = 0
    reload_problem: str | None = None
    _started_at: float = field(default_factory=time.monotonic)
    _logged: dict[str, tuple[int, float]] = field(default_factory=dict)
    _silent: set[int] = field(default_factory=set)

    @property
    def queue_depth(self) -> int:
        return self.scheduler.depth + (self.archiver.backlog if self.archiver else 0)

    @property
    def is_saturated(self) -> bool:
        return self.queue_depth >= 2 * self.config.decoding.queue_windows

    def frame_counts(self) -> dict[str, int]:
        return dict(zip(VERDICTS, self.assembler.accounts.frames.tolist(), strict=True))

    def event_counts(self) -> dict[str, int]:
        accounts, archiver = self.assembler.accounts, self.archiver
        return {
            "input_gap_windows": accounts.gap_windows,
            "input_windows_closed_early": accounts.windows_closed_early,
            "output_fallback_windows": self.publisher.fallback_windows,
            "decode_errors": self.scheduler.errors,
            "archive_written_windows": archiver.written_windows if archiver else 0,
            "archive_dropped_windows": archiver.dropped_windows if archiver else 0,
            "archive_errors": archiver.errors if archiver else 0,
            "config_reloads": self.reloads,
            "config_failed_reloads": self.failed_reloads,
            **self.sockets.events,
        }

    def gauges(self) -> dict[str, int]:
        return {
            "sensors": len(self.assembler.sensors),
            "silent_sensors": len(self._silent),
            "open_windows": self.assembler.open_windows,
            "queue_depth": self.queue_depth,
        }

    def alarms(self) -> list[str]:
        alarms = self.archiver.alarms() if self.archiver else []
        if self.is_saturated:
            alarms.append("decoding or the archive cannot keep up, so sensors are being held back")
        if self.reload_problem:
            alarms.append(f"the config on disk was refused: {self.reload_problem}")
        return alarms

    def sensors(self, now: float) -> list[dict[str, Any]]:
        # The list is taken in one step, since the metrics thread calls this too.
        return [
            each.health(now, self.config.limits.silence_s)
            for each in list(self.assembler.sensors.values())
        ]

    def status(self, now: float) -> dict[str, Any]:
        frames, windows, publisher = self.frame_counts(), self.publisher.windows, self.publisher
        published, examples = sum(windows.values()), self.assembler.accounts.examples
        return {
            "version": __version__,
            "uptime_s": round(now - self._started_at, 3),
            "alarms": self.alarms(),
            "rejections": {
                VERDICTS[key]: text for key, text in examples.items() if key != DUPLICATE
            },
            **self.gauges(),
            "mean_latency_s": publisher.latency_sum_s / published if published else None,
            "counters": {
                "input_frames": sum(frames.values()),
                **{f"input_{verdict}_frames": count for verdict, count in frames.items()},
                "output_windows": published,
                **{f"output_{status}_windows": count for status, count in windows.items()},
                **self.event_counts(),
            },
        }

    def log_changes(self, now: float) -> None:
        """Each kind of trouble is logged when it first occurs, then once a minute at most."""
        accounts = self.assembler.accounts
        for verdict, (name, count) in enumerate(self.frame_counts().items()):
            if verdict not in (USED, DUPLICATE):
                text = f"%d frames rejected as {name}; the latest: %s"
                self._log_rise(text, count, now, accounts.examples.get(verdict))
        self._log_rise("%d windows never came", accounts.gap_windows, now)
        text = "%d windows closed before their deadline, to stay within limits.open_windows"
        self._log_rise(text, accounts.windows_closed_early, now)
        text = "%d windows fell back to HISTORY, because decoding cannot keep up"
        self._log_rise(text, self.publisher.fallback_windows, now)

        sensors, silence_s = self.assembler.sensors.values(), self.config.limits.silence_s
        silent = {each.id for each in sensors if each.is_silent(now, silence_s)}
        if newly := sorted(silent - self._silent):
            log.warning("%d sensors fell silent, among them %s", len(newly), newly[:8])
        self._silent = silent

    def _log_rise(self, text: str, count: int, now: float, *details: object) -> None:
        before, logged_at = self._logged.get(text, (0, -_REPEAT_S))
        if count > before and (not before or now - logged_at >= _REPEAT_S):
            log.warning(text, count - before, *details)
            self._logged[text] = count, now
