"""A TCP proxy on loopback."""

import contextlib
import select
import socket
import socketserver
import threading
import time


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True


class Cable:
    """It can slow the uplink, or turn MQTT 5 away. Closing it ends its connections."""

    def __init__(self, port, bytes_a_second=None, refuses_version_5=False, own_port=0):
        cable = self
        self._connections = []

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                cable._connections.append(self.request)
                if refuses_version_5 and b"MQTT\5" in self.request.recv(64, socket.MSG_PEEK):
                    self.request.recv(4096)
                    self.request.sendall(b"\x20\2\0\1")
                    return
                with (
                    contextlib.suppress(OSError),
                    socket.create_connection(("127.0.0.1", port)) as far,
                ):
                    cable.carry(self.request, far, bytes_a_second)

        self.server = _Server(("127.0.0.1", own_port), Handler)
        self.url = f"mqtt://127.0.0.1:{self.server.server_address[1]}"
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def carry(self, near, far, bytes_a_second):
        free_at = 0
        while True:
            wait_s = free_at - time.monotonic()
            ends = [far] if wait_s > 0 else [far, near]
            for source in select.select(ends, [], [], wait_s if wait_s > 0 else None)[0]:
                if not (data := source.recv(4096)):
                    return
                (far if source is near else near).sendall(data)
                if bytes_a_second and source is near:
                    free_at = time.monotonic() + len(data) / bytes_a_second

    def close(self):
        self.server.shutdown()
        self.server.server_close()
        for each in self._connections:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
