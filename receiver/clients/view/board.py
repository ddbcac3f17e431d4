"""What the page shows: the receiver's status, and a track for each sensor."""

import base64
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from receiver.clients.subscription import STALE_S
from receiver.clients.view.spectra import error_floor_db, spectrum_db, thinned
from receiver.clients.view.track import Track, rates_of
from receiver.protocol.messages import STATUS_TOPIC, Message, ResultMessage
from receiver.statuses import SensorState

MAX_SENSORS = 2000


class Board:
    """All that the live page can show. One thread adds messages while others read."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._lock = threading.Lock()
        self._tracks: OrderedDict[int, Track] = OrderedDict()  # The longest unheard first
        self._listed: set[int] = set()  # On the pages of this second
        self._has_all_pages = False
        self._status: dict[str, Any] = {}
        self._heard_at = -STALE_S

    def add(self, message: Message, now: float) -> None:
        with self._lock:
            self._heard_at = now
            if isinstance(message, ResultMessage):
                self._add_window(message, now)
            elif message.topic == STATUS_TOPIC:
                self._add_status(message.fields)
            else:
                self._has_all_pages |= message.fields["page"] == 0
                for health in message.fields["sensors"]:
                    self._add_health(health)

    def overview(self, now: float) -> dict[str, Any]:
        with self._lock:
            sensors = [
                {"sensor": key} | self._tracks[key].summary() for key in sorted(self._tracks)
            ]
            return {
                "endpoint": self._endpoint,
                "connected": now - self._heard_at < STALE_S,
                "status": self._status,
                "sensors": sensors,
            }

    def detail(
        self, sensor: int, now: float, known_sequence: int | None = None
    ) -> dict[str, Any] | None:
        """With the window's exact samples, unless the asker has those of `known_sequence`."""
        with self._lock:
            track = self._tracks.get(sensor)
            if track is None:
                return None
            shown = track.shown
            age_s = now - track.shown_at
            detail = {"sensor": sensor} | track.summary()
            detail["latest"] = track.latest.fields if track.latest else {}
            detail["outage_s"] = track.outage_s
            detail["history"] = [
                {"age_s": now - second.start, **rates_of([second])} for second in track.history(now)
            ]
        if shown:  # Outside the lock, since the transform takes a while.
            samples = shown.samples.astype(np.float64)
            detail["shown"] = shown.fields | {"length": samples.size, "age_s": age_s}
            detail["waveform"] = thinned(samples)
            detail["spectrum_db"] = thinned(spectrum_db(samples))
            detail["error_floor_db"] = error_floor_db(shown.result, samples.size)
            if known_sequence is None or known_sequence != shown.result.sequence:
                detail["samples_base64"] = base64.b64encode(shown.samples.tobytes()).decode()
        return detail

    def spectrogram(self, sensor: int, now: float) -> dict[str, Any] | None:
        with self._lock:
            track = self._tracks.get(sensor)
            if track is None:
                return None
            columns = [
                {"age_s": now - second.start, "bands_db": second.bands_db}
                for second in track.history(now)
                if second.bands_db is not None
            ]
            return {"sensor": sensor, "outage_s": track.outage_s, "columns": columns}

    def _add_window(self, message: ResultMessage, now: float) -> None:
        sensor = message.result.sensor
        track = self._tracks.setdefault(sensor, Track())
        self._tracks.move_to_end(sensor)
        if len(self._tracks) > MAX_SENSORS:
            self._tracks.popitem(last=False)
        track.add_window(message, now)

    def _add_status(self, status: dict[str, Any]) -> None:
        """It follows the pages, so a sensor that was on none is unknown to the receiver."""
        for sensor in self._tracks.keys() - self._listed if self._has_all_pages else ():
            track = self._tracks[sensor]
            if track.latest and track.health.get("expected", True):  # As after a restart
                track.health = track.health | {"state": SensorState.SILENT.value, "alarm": None}
            else:
                del self._tracks[sensor]
        self._listed = set()
        self._has_all_pages = False
        self._status = status

    def _add_health(self, health: dict[str, Any]) -> None:
        sensor = health["sensor"]
        if sensor in self._tracks or len(self._tracks) < MAX_SENSORS:
            self._tracks.setdefault(sensor, Track()).add_health(health)
            self._listed.add(sensor)
