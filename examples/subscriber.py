"""Print a line for each window, with pyzmq and NumPy alone. Usage: subscriber.py [ENDPOINT]"""

import contextlib
import json
import sys

import numpy as np
import zmq


def describe(header: bytes, payload: bytes) -> str:
    fields = json.loads(header)
    samples = np.frombuffer(payload, "<f4")
    line = f"sensor {fields['sensor']} window {fields['window']}: {fields['status']}"
    if not samples.size:  # As when the status is lost or no_signal
        return line
    return f"{line}, {samples.size} samples, mean {samples.mean():.2f}, std {samples.std():.2f}"


endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5551"
with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.linger = 0
    socket.connect(endpoint)
    socket.subscribe(b"signal/")
    socket.subscribe(b"status/")  # Last, so that its first message shows that both are live
    live = False
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            topic, *parts = socket.recv_multipart()
            if topic != b"status/":
                print(describe(*parts), flush=True)
            elif not live:
                live = True
                print(f"subscribed to {endpoint}", file=sys.stderr)
