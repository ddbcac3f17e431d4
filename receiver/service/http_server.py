"""An HTTP server that idle or slow clients cannot fill up, for the metrics and the live page."""

import contextlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

IDLE_S = 10
MOST_CONNECTIONS = 32


class Handler(BaseHTTPRequestHandler):
    """The base of the HTTP handlers here, which logs nothing and sends without delay."""

    disable_nagle_algorithm = True

    def log_message(self, *_: Any) -> None:
        """A request is no news."""


class Server(ThreadingHTTPServer):
    """An HTTP server with a thread for each connection. Past a limit, it ends the oldest."""

    request_queue_size = 128

    def __init__(self, host: str, port: int, handler: type[BaseHTTPRequestHandler]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._connections: list[socket.socket] = []
        self._lock = threading.Lock()
        super().__init__((host, port), handler)

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()

    def process_request(self, request: Any, client_address: Any) -> None:
        request.settimeout(IDLE_S)
        with self._lock:
            self._connections.append(request)
            if len(self._connections) > MOST_CONNECTIONS:
                with contextlib.suppress(OSError):
                    self._connections.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, contextlib.suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def handle_error(self, *_: Any) -> None:
        """A client that leaves in mid-answer is no news."""
