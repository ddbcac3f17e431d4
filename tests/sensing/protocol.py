"""The protocol page's steps up to a window's sums, repeated in plain integers."""

import math

import numpy as np

from tests.packets import mix
from tests.support import ROOT

PAGE = (ROOT / "docs" / "matrices.md").read_text()


def draw(seed, stream, index):
    return mix(mix(mix(seed) + stream) + index * 0x9E3779B9)


def protocol_sums(samples, m, seed):
    def one_round(stream, values):
        values = [
            -v if draw(seed, stream, j // 32) >> j % 32 & 1 else v for j, v in enumerate(values)
        ]
        for stride in (1 << stage for stage in range(exponent)):
            for j in range(size):
                if not j & stride:
                    a, b = values[j], values[j + stride]
                    values[j], values[j + stride] = a + b, a - b
            assert max(map(abs, values)) < 2**31
        return values

    samples = list(map(int, samples))
    n = len(samples)
    exponent = max((n - 1).bit_length(), 8)
    size = 1 << exponent
    total = sum(samples)
    centred = [n * each - total for each in samples]
    peak = max(*map(abs, centred), 1)
    levels = [(65536 * each + peak) // (2 * peak) for each in centred]
    root = max(math.isqrt(sum(each**2 for each in levels) << 12 + exponent % 2), 1)
    gain = (3 << 55) // root
    scaled = [each * gain + 2**29 >> 30 for each in levels] + [0] * (size - n)
    shift = exponent // 2
    spread = [each + 2 ** (shift - 1) >> shift for each in one_round(1, scaled)]
    sums = [z for block in range(math.ceil(m / size)) for z in one_round(2 + block, spread)]
    return sums[:m]


def packed(bits):
    return np.packbits(bits, bitorder="little").tobytes()
