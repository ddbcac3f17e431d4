"""Windows of 16-bit samples that push the integer steps to their limits."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from receiver import Hadamard
from receiver.sensing.hadamard import walsh_hadamard

LOW, HIGH = -32768, 32767


def documented(length):
    """Those of the protocol page's test vectors, by their names there."""
    j = np.arange(length)
    return {
        "scrambled": j * j * 7919 % 65536 + LOW,
        "full-swing": np.where(j % 2, LOW, HIGH),
        "spike": np.where(j == 0, HIGH, LOW),
        "faint-spike": np.where(j == 0, HIGH - 1, HIGH),
        "constant": np.full(length, LOW),
    }


def awkward(sensing: Hadamard):
    """Those, and ones that this very matrix gathers into a single sum."""
    length = sensing.signal_length
    first, second = sensing.flips[:2]
    aligned = (first * walsh_hadamard(second.astype(float)))[:length]
    ties = np.zeros(length)
    ties[:4] = (16384, -16384, 3, -3)[:length]
    return documented(length) | {
        "first round": np.where(first[:length] > 0, HIGH, LOW),
        "second round": np.rint(aligned / max(np.abs(aligned).max(), 1) * HIGH),
        "ties": ties,
        "noise": np.random.default_rng(length).integers(LOW, HIGH, length),
    }


def lifelike(length, seed=0):
    """Signals of many kinds, at up to full scale, which need very different ladders."""
    rng = np.random.default_rng(seed)
    steps = np.arange(length)
    noise = rng.standard_normal(length)
    pitch = rng.uniform(0.03, 0.3)
    impacts = (steps % 170 == 20) * 1.0
    kinds = {
        "tone": np.sin(pitch * steps),
        "mains": np.sin(np.pi / 4 * steps + 9 * pitch) + 1e-4 * noise,
        "harmonics": sum(np.sin(k * pitch * steps + k * k) / k for k in range(1, 9)) + 0.02 * noise,
        "clipped": np.clip(2 * np.sin(pitch * steps) + 0.01 * noise, -1, 1),
        "resonance": lfilter([1], [1, -1.8 * np.cos(1 + pitch), 0.81], noise),
        "impacts": lfilter([1], [1, -1.9 * np.cos(1.1), 0.9], impacts) + 0.02 * noise,
        "rumble": sosfilt(butter(8, pitch / 2, output="sos"), noise),
        "drift": np.cumsum(noise),
        "steps": rng.standard_normal(length)[steps // 125] + 0.01 * noise,
        "white": noise,
    }
    return {name: np.rint(HIGH * each / np.abs(each).max()) for name, each in kinds.items()}
