"""Counters and gauges as Prometheus metrics, and the HTTP server that Prometheus scrapes."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from receiver.config.scalars import Address
from receiver.counters import Breakdown, Counters
from receiver.errors import InputError
from receiver.service.http_server import Handler, Server


@dataclass(frozen=True)
class _Collector:
    """Prometheus's registry takes an object with this method, and no plain function."""

    collect: Callable[[], Iterator[Metric]]


def metrics_of(prefix: str, counters: Counters, gauges: Mapping[str, int]) -> Iterator[Metric]:
    for name, counter in counters.published():
        if isinstance(counter, Breakdown):
            family = CounterMetricFamily(prefix + name, counter.meaning, labels=[counter.label])
            for value, count in counter.by_value().items():
                family.add_metric([value], count)
            yield family
        else:
            yield CounterMetricFamily(prefix + name, counter.meaning, counter.count)
    for name, level in gauges.items():
        yield GaugeMetricFamily(prefix + name, name.replace("_", " ").capitalize(), level)


def serve_metrics(
    address: Address, collect: Callable[[], Iterator[Metric]], setting: str
) -> Callable[[], None]:
    """Start it, and return what stops it. `setting` is what an error should blame."""
    registry = CollectorRegistry()
    registry.register(_Collector(collect))
    ProcessCollector(registry=registry)
    one_at_a_time = threading.Lock()  # A page of many sensors takes memory to make.

    class Scrape(Handler, MetricsHandler):
        """Answers Prometheus, one request at a time."""

        def do_GET(self) -> None:
            self.registry = registry
            with one_at_a_time:
                super().do_GET()

    host = address.numeric_host
    try:
        server = Server(host, address.port, Scrape)
    except OSError as error:
        raise InputError(
            f"cannot bind {setting}, {host}:{address.port}: {error.strerror}"
        ) from None
    server.start()
    return server.shutdown
