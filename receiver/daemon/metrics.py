"""Prometheus metrics. They are read at each scrape, so they cost the loop nothing."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric

from receiver.daemon.health import Health
from receiver.daemon.publisher import LATENCY_BOUNDS_S
from receiver.service.metrics import metrics_of

# The metric's kind, its key in a sensor's health, its name and its help
_PER_SENSOR = (
    (Gauge, "rms", "rms", "RMS of the latest window about its mean, in the sensor's unit"),
    (Gauge, "flip_rate", "flip_ratio", "Estimated share of flipped bits in the latest window"),
    (Gauge, "predicted_error", "predicted_error", "Predicted error of the latest window"),
    (Gauge, "rungs_used", "rungs_used", "Rungs that could be read in the latest window"),
    (Gauge, "rungs_sent", "rungs_sent", "Rungs that the latest window was sent on"),
    (Gauge, "silence_s", "silence_seconds", "Time since the latest frame"),
    (Gauge, "silent", "silent", "1 if it is expected, and has been silent for too long"),
    (Counter, "gap_windows", "gap_windows", "Windows of which no frame came"),
    (Counter, "reboots", "reboots", "Changes of boot id"),
)


def daemon_metrics(health: Health) -> Iterator[Metric]:
    publisher = health.pipeline.publisher
    gauges = health.gauges() | {"alarms": len(health.alarms)}
    yield from metrics_of("onebit_", health.counters, gauges)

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
    states = Gauge(
        "onebit_sensor_state", "1 for the state that it is in", labels=["sensor", "state"]
    )
    alarms = Gauge("onebit_sensor_alarm", "1 if it is the cause of an alarm", labels=["sensor"])
    for sensor in sensors:
        states.add_metric([str(sensor["sensor"]), sensor["state"]], 1)
        alarms.add_metric([str(sensor["sensor"])], sensor["alarm"] is not None)
    yield from (states, alarms)
    info = Gauge("onebit_sensor_info", "From the config", labels=["sensor", "name", "unit"])
    for sensor in sensors:
        if sensor["name"] or sensor["unit"]:
            info.add_metric([str(sensor["sensor"]), sensor["name"] or "", sensor["unit"] or ""], 1)
    yield info
