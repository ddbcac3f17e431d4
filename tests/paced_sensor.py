"""Sensors as the protocol page prescribes, which drop what they cannot send, as real ones must.

Usage: python -m tests.paced_sensor ENDPOINT FIRST_ID COUNT WINDOWS_A_SECOND
"""

import contextlib
import itertools
import sys
import time

import zmq

from tests.frames import frames_of, measured

endpoint = sys.argv[1]
first, count, rate = map(int, sys.argv[2:])
_, bits = measured()
context = zmq.Context()
sockets = {sensor: context.socket(zmq.PUSH) for sensor in range(first, first + count)}
for socket in sockets.values():
    socket.immediate = True
    socket.tcp_maxrt = 2000  # Far shorter than the page's, so that many cuts outlast it
    socket.tcp_keepalive = 1
    socket.connect_timeout = 500
    socket.connect(endpoint)
began = time.monotonic()
for window in itertools.count():
    time.sleep(max(began + window / rate - time.monotonic(), 0))
    for sensor, socket in sockets.items():
        with contextlib.suppress(zmq.Again):
            for frame in frames_of(bits, sensor=sensor, window=window, capture_us=1 + window):
                socket.send(frame, zmq.NOBLOCK)
