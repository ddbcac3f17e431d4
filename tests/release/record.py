"""`python -m tests.release.record` records the checked-out code, from synthetic signals.

It fills the folder of the last row of `RELEASES`, apart from `config/` and `sensor.c`.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pywt
from scipy.fft import idct

import receiver
from tests.frames import frame
from tests.gate import Gate
from tests.release import session
from tests.release.releases import LATEST, OVERLOADED, REBOOTED, UNSCALED, WINDOWS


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


def rebooted(rng, arrays, profile):
    """Two runs of one sensor, under one boot id."""
    truths = [(40 + each) * unit_signal(rng, profile) + each for each in range(2 * WINDOWS)]
    arrays[f"truth-{REBOOTED}"] = np.array(truths)
    frames = []
    for start in (0, WINDOWS):
        encoder = session.encoder_for(REBOOTED, profile, arrays)
        for samples in truths[start : start + WINDOWS]:
            frames += encoder.encode(samples)
    return frames


def record(release, scratch):
    target = release.folder
    profiles = release.profiles
    rng = np.random.default_rng(0)
    arrays = {name: rng.standard_normal((320, 16), np.float32) for name in ("first", "second")}
    np.savez(scratch / "arrays.npz", **arrays)
    made = {}
    packets = {}
    sent = []
    for sensor, profile in release.encoded_sensors.items():
        truths = 10 + 40 * np.array([unit_signal(rng, profile) for _ in range(WINDOWS)])
        truths[5] = 10  # Constant, so `no_signal`
        arrays[f"truth-{sensor}"] = truths
        windows = session.encoded(sensor, profile, arrays)
        made[sensor] = [each.hex() for window in windows[:2] for each in window]
        packets[sensor] = [each.hex() for each in session.packets(sensor, profile, arrays)]
        sent += through_a_bad_link(rng, windows)
    sent += unscaled(rng, arrays, UNSCALED, profiles["default"], 3)

    with session.daemon_in(release, scratch) as rx:
        results, lines = session.observe(release, rx.start(), sent, WINDOWS * len(profiles) + 3)
    for each in scratch.glob("archive.db*"):  # It also holds what `observe` had the simulator send.
        each.unlink()

    with session.daemon_in(release, scratch) as rx:
        rx.start().push(sent)
        results = rx.results(len(results))
        again = rebooted(rng, arrays, profiles["folded"])
        rx.push(again)
        results += rx.results(2 * WINDOWS)
        rx.process.terminate()
        assert rx.process.wait(60) == 0
    gate = Gate("bayes")
    tight = {"workers": 1, "queue_windows": 2}
    with session.daemon_in(release, scratch, gate=gate, decoding=tight) as rx:
        rx.start()
        with gate.shut():
            first, *later = unscaled(rng, arrays, OVERLOADED, profiles["tones"], 8)
            rx.push([first])
            gate.wait_for_a_decode()
            rx.push(later)
            rx.wait_for_alarm("held back")
        results += rx.results(8)
        rx.process.terminate()
        assert rx.process.wait(60) == 0

    for _, fields, samples in results:
        missing = np.full(arrays[f"truth-{fields['sensor']}"].shape, np.nan, np.float32)
        published = arrays.setdefault(f"published-{fields['sensor']}", missing)
        if samples.size:
            published[session.row_of(fields)] = samples
    shutil.copy(scratch / "archive.db", target)
    np.savez_compressed(target / "arrays.npz", **arrays)
    for name, rows in {
        "encoded.txt": [f"{sensor} {each}" for sensor in made for each in made[sensor]],
        "packets.txt": [f"{sensor} {each}" for sensor in packets for each in packets[sensor]],
        "rebooted.txt": [f"{REBOOTED} {each.hex()}" for each in again],
        "sensor.txt": session.c_output(target / "sensor.c", scratch).splitlines(),
        "sent.txt": [each.hex() for each in sent],
        "results.jsonl": [json.dumps(each.fields) for each in results],
        "outputs.txt": sorted(lines),
    }.items():
        (target / name).write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(LATEST, Path(folder))
