"""The smallest examples of what libzmq does with a full receive queue, which the brake avoids.

If a later libzmq fails these, the brake may have become needless.
"""

import signal
import sys

import zmq

from tests.support import run

PAIR = """
import sys, zmq
context = zmq.Context()
pull = context.socket(zmq.PULL)
pull.rcvhwm = int(sys.argv[2])
pull.bind(sys.argv[1])
sender = zmq.Context()
push = sender.socket(zmq.PUSH)
"""
CLOSING = """
push.connect(sys.argv[1])
for _ in range(500):
    push.send(bytes(100))
push.close()
sender.term()
count = 0
while pull.poll(500):
    count += len(pull.recv()) // 100
print(count)
"""
HEARTBEAT = """
import socket
peer = socket.socket(socket.AF_UNIX)
peer.connect(sys.argv[1].removeprefix("ipc://"))
peer.sendall(b"\\xff" + bytes(8) + b"\\x7f\\3\\1" + b"NULL".ljust(52, b"\\0"))
peer.sendall(b"\\4\\x1a\\5READY\\x0bSocket-Type\\0\\0\\0\\4PUSH")
peer.recv(92, socket.MSG_WAITALL)  # Its own greeting and READY
peer.sendall(b"\\0\\1x" * 20 + b"\\4\\7\\4PING\\0\\0")
pull.poll()
peer.close()
context.socket(zmq.PULL).poll(500)  # For the I/O thread to see that; no event tells.
while pull.poll(500):
    pull.recv()
"""


def outcome(script, folder, limit):
    return run(sys.executable, "-c", PAIR + script, f"ipc://{folder}/in", limit)


def test_a_full_queue_loses_the_last_frames_of_an_ipc_peer_that_closes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    assert int(outcome(CLOSING, folder, 0).stdout) == 500
    assert int(outcome(CLOSING, folder, 10).stdout) < 500 or zmq.zmq_version_info() > (4, 3, 5)


def test_a_full_queue_aborts_the_process_if_a_peer_with_heartbeats_closes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    assert outcome(HEARTBEAT, folder, 0).returncode == 0
    has_aborted = outcome(HEARTBEAT, folder, 10).returncode == -signal.SIGABRT
    assert has_aborted or zmq.zmq_version_info() > (4, 3, 5)
