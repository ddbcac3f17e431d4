"""Print a line for each window, with pyzmq and NumPy alone. Usage: subscriber.py [ENDPOINT]"""

import contextlib
import json
import sys

import numpy as np
import zmq

SILENCE_MS = 5000


def describe(header: bytes, payload: bytes) -> str:
    fields = json.loads(header)
    samples = np.frombuffer(payload, "<f4")
    line = f"sensor {fields['sensor']} window {fields['window']}: {fields['status']}"
    if not samples.size:  # As when the status is lost or no_signal
        return line
    return f"{line}, {samples.size} samples, mean {samples.mean():.2f}, std {samples.std():.2f}"


def listen(context: zmq.Context, endpoint: str) -> None:
    """Until nothing has come for a while. A receiver sends its status every second."""
    with context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.connect(endpoint)
        socket.subscribe(b"signal/")
        socket.subscribe(b"status/")  # Last, so that its first message shows that both are live
        live = False
        while socket.poll(SILENCE_MS):
            topic, *parts = socket.recv_multipart()
            if topic != b"status/":
                print(describe(*parts), flush=True)
            elif not live:
                live = True
                print(f"subscribed to {endpoint}", file=sys.stderr)
        if live:
            print("the receiver has fallen silent; connecting again", file=sys.stderr)


endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5551"
with zmq.Context() as context, contextlib.suppress(KeyboardInterrupt):
    while True:  # A host that loses its power never ends the connection, so make a new one.
        listen(context, endpoint)
