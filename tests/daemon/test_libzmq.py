"""The smallest examples of what libzmq does with a full receive queue, which the daemon avoids.

The faults are known up to libzmq 4.3.5. If a later one lacks them, back-pressure could be its own.
"""

import contextlib
import signal
import sys

import pytest
import zmq

from tests.processes import run
from tests.support import free_endpoint

# The peer speaks ZeroMQ's wire protocol by hand, so that all of its frames are sent at once.
SCRIPT = r"""
import socket, sys, zmq
path, limit, case = sys.argv[1:]
context = zmq.Context()
pull = context.socket(zmq.PULL)
pull.rcvhwm = int(limit)
pull.bind(f"ipc://{path}")

peer = socket.socket(socket.AF_UNIX)
peer.connect(path)
peer.sendall(b"\xff" + bytes(8) + b"\x7f\3\1" + b"NULL".ljust(52, b"\0"))
peer.sendall(b"\4\x1a\5READY\x0bSocket-Type\0\0\0\4PUSH")
peer.recv(92, socket.MSG_WAITALL)  # Its own greeting and READY
frame = b"\0\x64" + bytes(100)
peer.sendall(frame * 20 + b"\4\7\4PING\0\0" if case == "heartbeat" else frame * 500)
pull.poll()
peer.close()

context.socket(zmq.PULL).poll(1000)  # For the I/O thread to see that; no event tells.
count = 0
while pull.poll(1000):
    count += bool(pull.recv())
print(count)
"""


def skip_on_a_later_libzmq():
    if zmq.zmq_version_info() > (4, 3, 5):
        pytest.skip(f"the fault is known up to libzmq 4.3.5, and this is {zmq.zmq_version()}")


def outcome(case, folder, limit):
    return run(sys.executable, "-c", SCRIPT, folder / "in", limit, case)


def test_a_full_queue_loses_the_last_frames_of_an_ipc_peer_that_closes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    assert int(outcome("closing", folder, 0).stdout) == 500
    skip_on_a_later_libzmq()
    assert int(outcome("closing", folder, 10).stdout) < 500


def test_a_full_queue_aborts_the_process_if_a_peer_with_heartbeats_closes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    assert outcome("heartbeat", folder, 0).returncode == 0
    skip_on_a_later_libzmq()
    assert outcome("heartbeat", folder, 10).returncode == -signal.SIGABRT


def test_a_sender_with_heartbeats_drops_its_own_frames_when_it_is_held_back():
    """Why the protocol page forbids heartbeats. No receiver can cure the sender of this.

    A heartbeat travels behind the frames that were sent before it, so a receiver that holds those
    back cannot answer it. With room in its buffer it answers, and heartbeats never harm it.
    """
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as pull,
        context.socket(zmq.PUSH) as push,
    ):
        pull.bind(endpoint := free_endpoint())
        push.immediate = True
        push.linger = 0
        push.sndtimeo = 200
        push.heartbeat_ivl = 100
        push.heartbeat_timeout = 1000
        with push.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            push.connect(endpoint)
            assert push.poll(30_000, zmq.POLLOUT)
            sent = 0
            with contextlib.suppress(zmq.Again):
                while not monitor.poll(0):
                    push.send(bytes(10_000))
                    sent += 1
            assert monitor.poll(30_000)
            push.disable_monitor()
        received = 0
        while pull.poll(500):
            received += bool(pull.recv())
    assert received < sent
