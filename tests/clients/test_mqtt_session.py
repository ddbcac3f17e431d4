"""One connection to a broker, against servers that the test plays itself."""

import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from paho.mqtt.client import Client

from receiver.clients.mqtt.broker import describe_broker
from receiver.clients.mqtt.session import Session, State
from tests.processes import run

CONNACK = b"\x20\3\0\0\0"


def test_a_network_thread_that_dies_ends_the_session(monkeypatch):
    threads = []

    def fail(*_):
        threads.append(threading.current_thread())
        has_failed.set()
        raise ValueError("an answer that paho does not know")

    has_failed = threading.Event()
    monkeypatch.setattr(Client, "loop_read", fail)
    with socket.create_server(("127.0.0.1", 0)) as server:
        broker = describe_broker(f"127.0.0.1:{server.getsockname()[1]}", None, None, None)
        session = Session(broker, "onebit/test", speaks_version_5=True)
        with server.accept()[0] as connection:
            connection.sendall(CONNACK)
            assert has_failed.wait(30)
            threads[0].join(30)
            assert session.state is State.ENDED
            session.close()


@pytest.mark.needs("openssl")
def test_an_authority_made_by_mosquittos_recipe_is_trusted(tmp_path, monkeypatch):
    for command in (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=authority -keyout ca.key -out ca.crt",
        "req -newkey rsa:2048 -nodes -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        run("openssl", *command.split(), cwd=tmp_path, check=True)
    usual = ssl.create_default_context

    def as_from_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    client = describe_broker("mqtts://localhost", None, tmp_path / "ca.crt", None).tls
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    near, far = socket.socketpair()
    with ThreadPoolExecutor(1) as executor, near, far:
        serving = executor.submit(server.wrap_socket, far, server_side=True)
        with client.wrap_socket(near, server_hostname="localhost") as secured, serving.result():
            assert secured.getpeercert()["subject"] == ((("commonName", "localhost"),),)
