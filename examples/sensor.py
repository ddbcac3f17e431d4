"""Send five windows of two tones, for config/folded.yaml. Usage: sensor.py [ENDPOINT]"""

import sys
import time

import numpy as np
import zmq

from receiver import Encoder, Hadamard

RATE_HZ = 8000
WINDOW_SAMPLES = 1000
WINDOWS = 5

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5550"
matrix = Hadamard(
    measurements=4000, signal_length=WINDOW_SAMPLES, seed=1, folds="auto", design_flip_rate=0.1
)
encoder = Encoder(sensor=1, matrix=matrix)
start = time.time()

with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
    socket.immediate = True  # Or frames would queue for an absent receiver
    socket.sndtimeo = 5000
    socket.linger = 5000
    # Notice a dead link: while frames wait, while none do, and while connecting.
    socket.tcp_maxrt = 30_000
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    socket.connect_timeout = 3000
    socket.connect(endpoint)
    for seconds in np.arange(WINDOWS * WINDOW_SAMPLES).reshape(WINDOWS, -1) / RATE_HZ:
        samples = 2 + np.sin(2 * np.pi * 440 * seconds) + 0.5 * np.sin(2 * np.pi * 1250 * seconds)
        try:
            for frame in encoder.encode(samples, capture_time=start + seconds[0]):
                socket.send(frame)
        except zmq.Again:
            sys.exit(f"no receiver at {endpoint}")
print(f"windows sent: {WINDOWS}")
