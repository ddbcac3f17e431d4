"""Serves the page and its JSON routes."""

import contextlib
import re
import time
from collections.abc import Iterator
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple

import orjson

from receiver.clients.view.board import Board
from receiver.config.scalars import Address
from receiver.errors import InputError
from receiver.service.http_server import Handler, Server


class _Asset(NamedTuple):
    """One of the live page's own files."""

    name: str
    media_type: str


_ASSETS = {
    "/": _Asset("index.html", "text/html"),
    "/app.js": _Asset("app.js", "text/javascript"),
    "/chart.js": _Asset("chart.js", "text/javascript"),
    "/detail.js": _Asset("detail.js", "text/javascript"),
    "/download.js": _Asset("download.js", "text/javascript"),
    "/overview.js": _Asset("overview.js", "text/javascript"),
    "/text.js": _Asset("text.js", "text/javascript"),
    "/style.css": _Asset("style.css", "text/css"),
}


@contextlib.contextmanager
def serving(address: Address, board: Board) -> Iterator[None]:
    try:
        server = _Server(address, board)
    except OSError as error:
        place = f"{address.host}:{address.port}"
        raise InputError(f"cannot serve on {place}: {error.strerror}") from None
    with server:
        server.start()
        try:
            yield
        finally:
            server.shutdown()


class _Server(Server):
    """The live page's HTTP server, which gives its handlers the board."""

    def __init__(self, address: Address, board: Board) -> None:
        self.board = board
        self.is_private = address.is_loopback
        super().__init__(address.numeric_host, address.port, _Handler)


class _Handler(Handler):
    """Answers one connection's requests for the page's files and JSON routes."""

    server: _Server
    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        board = self.server.board
        host = re.sub(r":\d+$", "", self.headers.get("Host", "localhost")).strip("[]")
        # Otherwise any web site could point its own name at loopback, and read the signals.
        if self.server.is_private and not Address(host, 0).is_loopback:
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost")
        elif path in _ASSETS:
            asset = _ASSETS[path]
            self._answer(files(__package__).joinpath(asset.name).read_bytes(), asset.media_type)
        elif path == "/api/sensors":
            self._answer_json(board.overview(time.monotonic()))
        elif match := re.fullmatch(r"/api/sensors/([0-9]{1,10})", path):
            known = re.fullmatch(r"known=([0-9]{1,18})", query)
            self._answer_json(
                board.detail(int(match[1]), time.monotonic(), int(known[1]) if known else None)
            )
        elif match := re.fullmatch(r"/api/sensors/([0-9]{1,10})/spectrogram", path):
            self._answer_json(board.spectrogram(int(match[1]), time.monotonic()))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _answer_json(self, value: dict[str, Any] | None) -> None:
        if value is None:
            self.send_error(HTTPStatus.NOT_FOUND, "No such sensor")
        else:
            self._answer(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), "application/json")

    def _answer(self, body: bytes, media_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        self.wfile.write(body)
