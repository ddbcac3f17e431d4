"""Each kind of source, under a real relay and a real daemon."""

import fcntl
import os
import pty
import re
import select
import socket
import struct
import tempfile
import termios
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from receiver.clients.connection import Target
from receiver.counters import RelayCounters
from receiver.relay.sources import files, open_source, zmtp
from tests.packets import symbols_of
from tests.processes import RX, run
from tests.relay.rig import assert_delivered, in_format, packets_of, pieces, relay, stream_of
from tests.support import FOLDED, ROOT, free_port, write_config

TIOCGEXCL = 0x80045440


def test_udp_datagrams_may_be_cut_anywhere(rx):
    port = free_port()
    stream = stream_of(4)
    with relay(rx.config, f"udp://{port}"):
        for start in range(0, len(stream), 333):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.sendto(stream[start : start + 333], ("127.0.0.1", port))
        assert_delivered(rx, 4)


def test_tcp_peers_are_kept_apart(rx):
    port = free_port()
    with relay(rx.config, f"tcp-listen://:{port}") as running:
        peers = [socket.create_connection(("127.0.0.1", port)) for _ in range(2)]
        streams = [stream_of(2, sensor) for sensor in (1, 2)]
        peers[0].sendall(streams[0][:900])
        assert_delivered(rx, 1)
        peers[1].sendall(streams[1])
        assert_delivered(rx, 2)
        peers[0].sendall(streams[0][900:])
        assert_delivered(rx, 1)
        for peer in peers:
            peer.close()
        assert running.metrics()["truncated_packets"] == 0


def test_a_tcp_server_may_come_late_and_go_away(rx):
    port = free_port()
    with relay(rx.config, f"tcp://127.0.0.1:{port}") as running:
        running.wait_for("cannot open")
        with socket.create_server(("127.0.0.1", port)) as server:
            for _ in range(2):
                with server.accept()[0] as connection:
                    connection.sendall(stream_of(2))
                assert_delivered(rx, 2)


def test_a_serial_port_is_reopened_after_it_was_unplugged(rx, tmp_path):
    port = tmp_path / "ttyUSB0"
    with relay(rx.config, f"serial://{port}") as running:
        for _ in range(2):
            running.wait_for("cannot open")
            master, slave = pty.openpty()
            port.symlink_to(os.ttyname(slave))
            running.wait_for("opened")
            os.write(master, stream_of(3))
            assert_delivered(rx, 3)
            port.unlink()
            os.close(master)
            os.close(slave)
            running.wait_for("lost")
        assert running.metrics()["input_outages"] == 2


def test_a_pub_sinks_key_and_empty_tags_are_skipped(rx):
    endpoint = f"127.0.0.1:{free_port()}"
    data = in_format(stream_of(3), "soft")
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.bind(f"tcp://{endpoint}")
        with relay(rx.config, f"zmq-sub://{endpoint}", "--format", "soft"):
            sink.recv()
            for start in range(0, len(data), 4001):
                tags = b"\xf0\x5f\x01" + bytes(16)
                sink.send_multipart([b"key", tags + data[start : start + 4001]])
            assert_delivered(rx, 3)


def test_one_connection_too_many_closes_the_longest_silent(rx):
    port = free_port()
    with (
        relay(rx.config, f"tcp-listen://{port}", "--max-streams", 2) as running,
        ExitStack() as stack,
    ):
        peers = []
        for sensor in range(3):
            peers.append(stack.enter_context(socket.create_connection(("127.0.0.1", port), 30)))
            peers[-1].sendall(stream_of(1, sensor))
            assert_delivered(rx, 1)
        assert peers[0].recv(1) == b""
        peers[1].sendall(stream_of(1, 9))
        assert_delivered(rx, 1)
        assert running.metrics()["input_evicted_streams"] == 1


def test_a_push_sinks_message_with_unreadable_tags_costs_only_itself(rx, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "sink"
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.bind(f"ipc://{path}")
        with relay(rx.config, f"zmq-pull://{path}") as running:
            sink.send(b"\xf0\x5f\x01")
            sink.send(stream_of(1))
            running.wait_for("dropped a message")
            assert_delivered(rx, 1)


def test_an_address_in_use_is_one_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = f"tcp-listen://{server.getsockname()[1]}"
        done = run(RX, "relay", "--config", write_config(tmp_path, FOLDED)[0], "--from", source)
    assert (done.returncode, "cannot listen on" in done.stderr) == (1, True)


def test_each_datagram_may_be_a_short_packet_with_a_modems_bytes_after_it(rx):
    port = free_port()
    with (
        relay(rx.config, f"udp://{port}", "--framing", "datagram"),
        socket.socket(type=socket.SOCK_DGRAM) as radio,
    ):
        for packet in packets_of(2, header="plain", packet_bytes=32):
            radio.sendto(packet + b"\xb5\x07", ("127.0.0.1", port))
        assert_delivered(rx, 2)


def test_each_zeromq_message_may_be_a_short_packets_soft_symbols(rx):
    endpoint = f"127.0.0.1:{free_port()}"
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.bind(f"tcp://{endpoint}")
        with relay(
            rx.config, f"zmq-pull://{endpoint}", "--framing", "datagram", "--format", "soft"
        ):
            for packet in packets_of(2, header="coded", packet_bytes=64):
                sink.send(symbols_of(packet).tobytes())
            assert_delivered(rx, 2)


def test_eighty_connections_are_kept_apart_even_under_a_low_limit_on_files(rx):
    port = free_port()
    limited = ("sh", "-c", 'ulimit -Sn 50 && exec "$@"', "sh")
    with relay(rx.config, f"tcp-listen://{port}", prefix=limited), ExitStack() as stack:
        peers = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(80)
        ]
        streams = [stream_of(1, sensor) for sensor in range(80)]
        for half in (slice(300), slice(300, None)):
            for peer, stream in zip(peers, streams, strict=True):
                peer.sendall(stream[half])
        assert_delivered(rx, 80)


def test_a_named_pipe_outlasts_its_writers_and_may_be_made_anew(rx, tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with relay(rx.config, path):
        for is_made_anew in (False, False, True, False):
            if is_made_anew:
                path.unlink()
                os.mkfifo(path)
            path.write_bytes(stream_of(2))
            assert_delivered(rx, 2)


@pytest.mark.parametrize("mishap", ["a writer comes and goes", "the name goes"])
def test_a_named_pipe_outlasts_a_mishap_just_as_it_is_reopened(tmp_path, monkeypatch, mishap):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    source = open_source(str(path), 0, False, 1)
    open_pipe = files._open_pipe

    def open_after_the_mishap(name):
        monkeypatch.undo()
        if mishap == "the name goes":
            path.unlink()
        else:
            path.write_bytes(b"second")
        return open_pipe(name)

    def take_all():
        taken = b""
        while ready := select.select(source.watched(0), [], [], 0)[0]:
            taken += b"".join(each.data for each in source.read(ready, RelayCounters()))
        return taken

    with source.resources:
        path.write_bytes(b"first ")
        monkeypatch.setattr(files, "_open_pipe", open_after_the_mishap)
        assert take_all() == (b"first " if mishap == "the name goes" else b"first second")
        path.unlink(missing_ok=True)
        os.mkfifo(path)
        assert take_all() == b""
        writer = os.open(path, os.O_WRONLY | os.O_NONBLOCK)  # This fails if it has no reader.
        os.write(writer, b"third")
        os.close(writer)
        assert take_all() == b"third"


def test_an_unnamed_pipe_ends_with_its_writer_whatever_it_is_called():
    reading, writing = os.pipe()
    source = open_source(f"/dev/fd/{reading}", 0, False, 1)
    os.close(writing)
    with source.resources:
        assert [each.data for each in source.read(source.watched(0), None)] == [b""]
    os.close(reading)
    assert source.has_ended


def test_a_local_push_sink_loses_nothing_by_closing_while_the_relay_is_behind(tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "sink"
    sent = [b"message %d" % number for number in range(500)]
    context = zmq.Context()
    with context.socket(zmq.PUSH) as sink:
        sink.sndtimeo = sink.linger = 30_000
        sink.bind(f"ipc://{path}")
        source = open_source(f"zmq-pull://{path}", 0, False, 1)
        watched = source.watched(0)
        for message in sent:
            sink.send_multipart([b"key", message])
    # Nothing is read until it has closed, unless the kernel has no room for all that it sends.
    closing = threading.Thread(target=context.term)
    closing.start()
    closing.join(1)
    received = []
    with source.resources:
        while len(received) < len(sent) and zmq.select(watched, [], [], 10)[0]:
            received += [each.data for each in source.read(watched, RelayCounters())]
    closing.join()
    assert received == sent


@given(st.lists(st.binary(max_size=400), max_size=5), st.lists(st.integers(0, 1500), max_size=9))
def test_zmtp_gives_the_last_part_of_each_message_however_it_is_cut(messages, cuts):
    stream = zmtp.PULL_HANDSHAKE + b"\4\x09\4PING\0\5hi"
    for each in messages:
        size = b"\0" + bytes([len(each)]) if len(each) < 9 else b"\2" + len(each).to_bytes(8)
        stream += b"\1\3key" + size + each
    reader = zmtp.Reader()
    received = [reader.read(piece) for piece in pieces(stream, cuts)]
    assert [each for part in received for each in part.messages] == messages
    assert b"".join(part.answers for part in received) == b"\4\7\4PONGhi"


@pytest.mark.parametrize("stream", [bytes(64), zmtp.PULL_HANDSHAKE + b"\2" + b"\1" * 8])
def test_zmtp_refuses_a_stranger_and_an_endless_message(stream):
    with pytest.raises(OSError, match=r"no ZeroMQ socket|over 64 MiB"):
        zmtp.Reader().read(stream)


@pytest.mark.parametrize("leaves_lines", [False, True])
def test_a_serial_port_keeps_others_out_and_may_leave_its_lines(leaves_lines, monkeypatch):
    master, slave = pty.openpty()
    attributes = termios.tcgetattr(slave)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(slave, termios.TCSANOW, attributes)
    requests = []
    ioctl = fcntl.ioctl
    monkeypatch.setattr(fcntl, "ioctl", lambda *each: requests.append(each[1]) or ioctl(*each))

    def is_exclusive():  # Root may open it even so, which is why this does not try.
        return struct.unpack("i", ioctl(slave, TIOCGEXCL, bytes(4))) != (0,)

    source = open_source(os.ttyname(slave), 9600, leaves_lines, 1)
    with source.resources:
        assert source.watched(0)
        assert is_exclusive()
    assert not is_exclusive()
    assert (termios.TIOCMBIS in requests) != leaves_lines
    assert bool(termios.tcgetattr(slave)[2] & termios.HUPCL) != leaves_lines
    os.close(master)
    os.close(slave)


def test_an_ipc_ingest_that_may_not_be_written_to_is_named_as_that():
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as ingest:
        ingest.bind(path := f"{folder}/ingest")
        ingest.listen()
        assert "whether it needs keys" in str(Target(f"ipc://{path}").unreachable(1))
        Path(path).chmod(0o500)
        user = os.geteuid()
        os.seteuid(user or 65534)  # Root has every permission.
        try:
            error = Target(f"ipc://{path}").unreachable(1)
        finally:
            os.seteuid(user)
    assert "no permission" in str(error)


def test_the_relays_unit_is_in_the_group_that_may_reach_an_ipc_ingest():
    daemon, relay = (
        (ROOT / "systemd" / f"onebit-{each}.service").read_text() for each in ("receiver", "relay@")
    )
    group = re.search(r"(?m)^User=(.*)", daemon)[1]
    assert group in re.search(r"(?m)^SupplementaryGroups=(.*)", relay)[1].split()
