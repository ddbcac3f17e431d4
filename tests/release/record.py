"""`python -m tests.release.record FOLDER` records the checked-out release, from synthetic signals.

It made `0.1.0/`, apart from `config/`. A later release gets a folder of its own.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pywt
from scipy.fft import idct

import receiver
from tests.frames import frame
from tests.gate import Gate
from tests.release import session
from tests.release.session import ENCODED, OVERLOADED, PROFILES, UNSCALED

WINDOWS = 8  # Of each sensor in `ENCODED`


def unit_signal(rng, profile):
    length = profile["signal_length"]
    x = np.zeros(length)
    x[1 + rng.choice(length - 1, 2, replace=False)] = rng.uniform(0.5, 1, 2) * [1, -1]
    if profile.get("basis") in ("dct", "fourier"):
        x = idct(x, norm="ortho")
    elif profile.get("basis") == "db2":
        x = pywt.waverec(np.split(x, [4, 8, 16, 32]), "db2", "periodization")
    return x / np.linalg.norm(x)


def flipped(rng, message):
    flips = np.packbits(rng.random(8 * len(message[48:])) < 0.04)
    return message[:48] + (np.frombuffer(message[48:], np.uint8) ^ flips).tobytes()


def through_a_bad_link(rng, windows):
    """Window 2 loses a frame, 3 all but one, and 4 all. Those from 6 on have flipped bits."""
    kept = [*windows[0], *windows[1], *windows[2][1:], windows[3][0], *windows[5]]
    return kept + [flipped(rng, each) for window in windows[6:] for each in window]


def unscaled(rng, arrays, sensor, profile, count):
    matrix = receiver.generate_matrix(600, 64, profile["matrix_seed"])
    truths = arrays[f"truth-{sensor}"] = np.array([unit_signal(rng, profile) for _ in range(count)])
    bits = (truths @ matrix.T >= 0) ^ (rng.random((count, 600)) < 0.05)
    bits[-1] = rng.random(600) < 0.5
    return [frame(row, sensor=sensor, window=n, profile=profile) for n, row in enumerate(bits)]


def record(target, scratch):
    rng = np.random.default_rng(0)
    arrays = {name: rng.standard_normal((320, 16), np.float32) for name in ("first", "second")}
    np.savez(scratch / "arrays.npz", **arrays)
    made = {}
    sent = []
    for sensor, name in ENCODED.items():
        truths = 10 + 40 * np.array([unit_signal(rng, PROFILES[name]) for _ in range(WINDOWS)])
        truths[5] = 10  # Constant, so `no_signal`
        arrays[f"truth-{sensor}"] = truths
        windows = session.encoded(receiver.Encoder, arrays, sensor)
        made[sensor] = [each.hex() for window in windows[:2] for each in window]
        sent += through_a_bad_link(rng, windows)
    sent += unscaled(rng, arrays, UNSCALED, PROFILES["default"], 3)

    with session.daemon_in(scratch) as rx:
        results, lines = session.observe(rx.start(), sent, WINDOWS * len(ENCODED) + 3)
    for each in scratch.glob("archive.db*"):  # It also holds what `observe` had the simulator send.
        each.unlink()

    with session.daemon_in(scratch) as rx:
        rx.start().push(sent)
        results = rx.results(len(results))
        rx.process.terminate()
        assert rx.process.wait(60) == 0
    gate = Gate("bayes")
    tight = {"workers": 1, "queue_windows": 2}
    with session.daemon_in(scratch, prefix=gate.prefix, decoding=tight) as rx:
        rx.start()
        with gate.shut():
            first, *later = unscaled(rng, arrays, OVERLOADED, PROFILES["tones"], 8)
            rx.push([first])
            gate.wait_for_a_decode()
            rx.push(later)
            rx.wait_for(lambda status: status["alarms"])
        results += rx.results(8)
        rx.process.terminate()
        assert rx.process.wait(60) == 0

    for _, fields, samples in results:
        missing = np.full(arrays[f"truth-{fields['sensor']}"].shape, np.nan, np.float32)
        published = arrays.setdefault(f"published-{fields['sensor']}", missing)
        if samples.size:
            published[fields["window"]] = samples
    shutil.copy(scratch / "archive.db", target)
    np.savez_compressed(target / "arrays.npz", **arrays)
    for name, rows in {
        "encoded.txt": [f"{sensor} {each}" for sensor in made for each in made[sensor]],
        "sent.txt": [each.hex() for each in sent],
        "results.jsonl": [json.dumps(each.fields) for each in results],
        "outputs.txt": sorted(lines),
    }.items():
        (target / name).write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(Path(sys.argv[1]), Path(folder))
