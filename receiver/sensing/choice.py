"""How a sensor chooses a ladder for a window. Any other choice would decode too.

Theory of operation. On its way up a ladder, the decoder sees the signal through noise that falls
step by step. At each step, the coefficients that stand above the noise are its unknowns, and the
rows whose cells are a few times as wide as its error tell it something. It goes on as long as what
those rows tell, which is their Fisher information, outweighs the unknowns. So the sensor counts the
unknowns at each noise, in the bases that the decoder will try, and takes the ladder on which the
decoder gets furthest.

libonebit/src/onebit_choice.h does the same in integers.

The window is seen as samples, as cosines, and as wavelets or a Fourier series; the sensor does not
know the profile's basis. Silence gets only signs, noise a coarse ladder, and a few spikes a very
fine one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats
from receiver.sensing.ladders import LADDERS, PLACES, SHAPES, number_row_count
from receiver.sensing.spectra import MEAN_OCTAVE, OCTAVES, Spectra

_NOISE_OCTAVES = np.arange(MEAN_OCTAVE + 7, -1, -1)  # From far over the signal to 66 dB under it
_RATIOS = 2.0 ** (np.arange(OCTAVES)[:, None] - 0.5 - _NOISE_OCTAVES)  # Of power to noise

# How much of an unknown a coefficient is, by its octave and the noise's. The figures in these two
# and the margins below were fitted to the decoder, on many signals, flip rates, N and M.
_AS_NEIGHBOUR = _RATIOS / (_RATIOS + 0.55)
# A lone spike costs most while it is too faint to be located.
_AS_SPIKE = _RATIOS / (1 + (_RATIOS / 8) ** 2) + 2 * _RATIOS / (_RATIOS + 30)
_OTHERS_MARGIN = 9 / 8
# The rows must tell of more unknowns than were counted, since chance moves both.
_MARGIN = 9 / 8
_MOST_SPARE_UNKNOWNS = 25
_BONUS_OCTAVES = 3 / 64  # For each ladder, since the decoder mostly does better than the margins

# What a row tells, over the most that it can, for an error that is 0, 1, 2, ... dB under its step
_INFORMATION = np.array([
    0, 2, 8, 22, 49, 87, 133, 178, 216, 242, 255, 255, 244, 226, 205, 183, 164, 146, 130, 116, 103,
    92, 82, 73, 65, 58, 52, 46, 41, 36, 32, 29, 26, 23, 20, 18, 16, 14, 13, 11, 10, 9, 0,
]) / 255  # fmt: skip
_SIGN_STEP_DB = 14  # A sign tells twice as much as a row with this step, over the signal's RMS.
_TOP_STEPS_DB = 6 - np.arange(LADDERS)  # Of each ladder, over the signal's RMS
_READ_DB = 8  # A rung is read once the error is this far under its step.
_DEPTHS_DB = np.arange(128)  # How far the decoder's error is under the signal


class Chooser:
    """Chooses ladders for one M and N, and for the worst flip rate that the link should have."""

    def __init__(self, measurements: int, length: int, flip_rate: float) -> None:
        self._length = length
        self._spare_unknowns = min(math.isqrt(length) + 4, _MOST_SPARE_UNKNOWNS) + length / 256
        rows = measurements - number_row_count(measurements)
        clarity = (1 - 2 * flip_rate) ** 2
        most_information = clarity * (0.295 + 0.07 * clarity)
        by_ladder = [_information_of(number) for number in range(LADDERS)]
        self._information = rows * most_information * np.array(by_ladder)  # [ladder, depth]

    def choose(self, window: Floats) -> int:
        """The number of a ladder, for a window of unit norm or none."""
        if not window.any():
            return 0
        shares = _unknown_shares(Spectra.of(window))
        depths_db = np.maximum(-3 * (_rough_log2(shares) + _NOISE_OCTAVES - MEAN_OCTAVE), 0)
        needed = self._length * _MARGIN * shares + self._spare_unknowns
        stops, reaches = _reach(self._information_at(depths_db) - needed)
        is_readable = depths_db[stops] + _TOP_STEPS_DB >= _READ_DB
        is_readable[0] = True
        merits = reaches + _BONUS_OCTAVES * np.arange(LADDERS)
        return int(np.argmax(np.where(is_readable, merits, -1)))

    def _information_at(self, depths_db: Floats) -> Floats:
        """For each ladder, at each of these depths."""
        whole = depths_db.astype(np.int64)
        below = self._information[:, whole]
        return np.asarray(below + (depths_db - whole) * (self._information[:, whole + 1] - below))


def _reach(surpluses: Floats) -> tuple[NDArray[np.intp], Floats]:
    """From [ladder, noise]: the first noise at which the decoder runs short on each ladder, and
    more exactly, the octaves of noise that it gets through."""
    surpluses[:, 0] = np.maximum(surpluses[:, 0], 0)
    surpluses[:, -1] = -1
    stops = np.argmax(surpluses < 0, axis=1)
    spare = surpluses[np.arange(LADDERS), stops - 1]
    lacking = -surpluses[np.arange(LADDERS), stops]
    return stops, stops + spare / (spare + lacking)


def _unknown_shares(spectra: Spectra) -> Floats:
    """At each noise, the unknowns over N, in the basis that has the fewest."""
    by_basis = [
        spectra.samples @ _AS_SPIKE,
        spectra.others @ _AS_NEIGHBOUR * _OTHERS_MARGIN,
        spectra.cosines @ _AS_NEIGHBOUR,
    ]
    return np.asarray(np.maximum(np.min(by_basis, axis=0), 2.0**-16))


def _rough_log2(values: Floats) -> Floats:
    """Straight between the powers of two, as it is in integers."""
    fractions, exponents = np.frexp(values)
    return np.asarray(exponents + 2 * fractions - 2)


def _information_of(number: int) -> Floats:
    """What an average row of a ladder tells, at each depth."""
    shape = SHAPES[number]
    total = 2 * shape.places[0] * _INFORMATION.take(_DEPTHS_DB + _SIGN_STEP_DB, mode="clip")
    for rung in range(1, shape.folds + 1):
        step_db = _TOP_STEPS_DB[number] + 6 * (shape.folds - rung)
        total += shape.places[rung] * _INFORMATION.take(_DEPTHS_DB + step_db, mode="clip")
    return np.asarray(total / PLACES)
