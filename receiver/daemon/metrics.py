"""Prometheus metrics. They are read at each scrape, so they cost the loop nothing."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from receiver.daemon.health import Health
from receiver.daemon.publisher import LATENCY_BOUNDS_S, Publisher

# The metric's kind, its key in a sensor's health, its name and its help
_PER_SENSOR = (
    (Gauge, "rms", "rms", "RMS of the latest window about its mean, in the sensor's unit"),
    (Gauge, "flip_rate", "flip_ratio", "Estimated share of flipped bits in the latest window"),
    (Gauge, "predicted_error", "predicted_error", "Predicted error of the latest window"),
    (Gauge, "rungs_used", "rungs_used", "Rungs that could be read in the latest window"),
    (Gauge, "rungs_sent", "rungs_sent", "One more than the profile's folds"),
    (Gauge, "silence_s", "silence_seconds", "Time since the latest frame"),
    (Gauge, "silent", "silent", "1 if it is expected, and has been silent for too long"),
    (Counter, "gap_windows", "gap_windows", "Windows of which no frame came"),
    (Counter, "reboots", "reboots", "Changes of boot id"),
)


class HealthCollector(Collector):
    def __init__(self, health: Health, publisher: Publisher) -> None:
        self._health = health
        self._publisher = publisher

    def collect(self) -> Iterator[Metric]:
        health = self._health
        publisher = self._publisher
        for name, text, label, counts in (
            ("input_frames", "Frames received", "verdict", health.frame_counts()),
            ("output_windows", "Windows published", "status", publisher.windows),
        ):
            family = Counter(f"onebit_{name}", text, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family
        for name, count in health.event_counts().items():
            yield Counter(f"onebit_{name}", name.replace("_", " ").capitalize(), count)
        for name, level in (health.gauges() | {"alarms": len(health.alarms)}).items():
            yield Gauge(f"onebit_{name}", name.replace("_", " ").capitalize(), level)

        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        yield HistogramMetricFamily(
            "onebit_decode_latency_seconds",
            "From a window's closing to its publication",
            list(zip(bounds, accumulate(publisher.latency_counts), strict=True)),
            publisher.latency_sum_s,
        )
        sensors = health.sensors()
        for kind, key, name, text in _PER_SENSOR:
            series = kind(f"onebit_sensor_{name}", text, labels=["sensor"])
            for sensor in sensors:
                if sensor[key] is not None:
                    series.add_metric([str(sensor["sensor"])], sensor[key])
            yield series
        info = Gauge("onebit_sensor_info", "From the config", labels=["sensor", "name", "unit"])
        for sensor in sensors:
            if sensor["name"] or sensor["unit"]:
                info.add_metric(
                    [str(sensor["sensor"]), sensor["name"] or "", sensor["unit"] or ""], 1
                )
        yield info
