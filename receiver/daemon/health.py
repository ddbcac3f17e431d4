"""The daemon's account of itself, for `status/`, the metrics and the log. It only reads."""

import logging
import time
from typing import Any

from receiver import __version__
from receiver.config.schema import Limits
from receiver.daemon.pipeline import Pipeline
from receiver.daemon.reloading import Reloader
from receiver.daemon.sockets import Sockets
from receiver.protocol.verdicts import VERDICTS, Verdict
from receiver.stream.assembler import Assembler

log = logging.getLogger(__name__)

_REPEAT_S = 60.0


class Health:
    def __init__(
        self,
        limits: Limits,
        assembler: Assembler,
        pipeline: Pipeline,
        reloader: Reloader,
        sockets: Sockets,
    ) -> None:
        self._silence_s = limits.silence_s
        self._assembler = assembler
        self._pipeline = pipeline
        self._reloader = reloader
        self._sockets = sockets
        self._started_at = time.monotonic()
        self._logged: dict[str, tuple[int, float]] = {}  # For each text, the count and the time
        self._silent: set[int] = set()

    def frame_counts(self) -> dict[str, int]:
        return dict(zip(VERDICTS, self._assembler.accounts.frames.tolist(), strict=True))

    def event_counts(self) -> dict[str, int]:
        accounts = self._assembler.accounts
        archiver = self._pipeline.archiver
        return {
            "input_gap_windows": accounts.gap_windows,
            "input_windows_closed_early": accounts.windows_closed_early,
            "output_fallback_windows": self._pipeline.publisher.fallback_windows,
            "decode_errors": self._pipeline.scheduler.errors,
            "archive_written_windows": archiver.written_windows if archiver else 0,
            "archive_dropped_windows": archiver.dropped_windows if archiver else 0,
            "archive_errors": archiver.errors if archiver else 0,
            "config_reloads": self._reloader.reloads,
            "config_failed_reloads": self._reloader.failures,
            **self._sockets.events,
        }

    def gauges(self) -> dict[str, int]:
        return {
            "sensors": len(self._assembler.sensors),
            "silent_sensors": len(self._silent),
            "open_windows": self._assembler.open_windows,
            "queue_depth": self._pipeline.depth,
        }

    def alarms(self) -> list[str]:
        archiver = self._pipeline.archiver
        alarms = archiver.alarms() if archiver else []
        if self._pipeline.is_saturated:
            alarms.append("decoding or the archive cannot keep up, so sensors are being held back")
        if self._reloader.problem:
            alarms.append(f"the config on disk was refused: {self._reloader.problem}")
        return alarms

    def sensors(self, now: float) -> list[dict[str, Any]]:
        # The list is taken in one step, since the metrics thread calls this too.
        sensors = list(self._assembler.sensors.values())
        return [sensor.health(now, self._silence_s) for sensor in sensors]

    def status(self, now: float) -> dict[str, Any]:
        publisher = self._pipeline.publisher
        frames = self.frame_counts()
        published = sum(publisher.windows.values())
        examples = self._assembler.accounts.examples
        return {
            "version": __version__,
            "uptime_s": round(now - self._started_at, 3),
            "alarms": self.alarms(),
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

    def log_changes(self, now: float) -> None:
        """Each kind of trouble is logged when it first occurs, then once a minute at most."""
        accounts = self._assembler.accounts
        for verdict, count in zip(Verdict, accounts.frames.tolist(), strict=True):
            if verdict not in (Verdict.USED, Verdict.DUPLICATE):
                text = f"%d frames rejected as {VERDICTS[verdict]}; the latest: %s"
                self._log_rise(text, count, now, accounts.examples.get(verdict))
        self._log_rise("%d windows never came", accounts.gap_windows, now)
        text = "%d windows closed before their deadline, to stay within limits.open_windows"
        self._log_rise(text, accounts.windows_closed_early, now)
        text = "%d windows fell back to HISTORY, because decoding cannot keep up"
        self._log_rise(text, self._pipeline.publisher.fallback_windows, now)

        sensors = self._assembler.sensors.values()
        silent = {sensor.id for sensor in sensors if sensor.is_silent(now, self._silence_s)}
        if newly := sorted(silent - self._silent):
            log.warning("%d sensors fell silent, among them %s", len(newly), newly[:8])
        self._silent = silent

    def _log_rise(self, text: str, count: int, now: float, *details: object) -> None:
        before, logged_at = self._logged.get(text, (0, -_REPEAT_S))
        if count > before and (not before or now - logged_at >= _REPEAT_S):
            log.warning(text, count - before, *details)
            self._logged[text] = count, now
