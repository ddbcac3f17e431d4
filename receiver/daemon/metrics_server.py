"""The HTTP server that Prometheus scrapes, for the daemon and the relay."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.registry import Collector

from receiver.config.scalars import Address
from receiver.errors import InputError


def serve_metrics(address: Address, collector: Collector, setting: str) -> Callable[[], None]:
    """Start it, and return what stops it. `setting` is what an error should blame."""
    registry = CollectorRegistry()
    registry.register(collector)
    ProcessCollector(registry=registry)
    host = address.numeric_host
    try:
        server, _ = start_http_server(address.port, host, registry)
    except OSError as error:
        raise InputError(
            f"cannot bind {setting}, {host}:{address.port}: {error.strerror}"
        ) from None
    return server.shutdown
