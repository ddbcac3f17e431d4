"""Judges real sensors that send a known test signal, from the bits that the receiver publishes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import Floats, Singles, packed_rows
from receiver.protocol.encoder import normalise
from receiver.protocol.known_signals import PERIOD_WINDOWS, spikes, tones
from receiver.protocol.messages import ResultMessage
from receiver.protocol.short_headers import carried_norm
from receiver.sensing.hadamard import Hadamard
from receiver.sensing.interface import Sensing
from receiver.stream.units import in_counts
from transmitter_sim.comparison import Comparison

if TYPE_CHECKING:
    from receiver.recovery.ladder_reader import LadderReader

AS_SENT = "as sent"
UNRELATED = "unrelated to the test signal"

_BitOrder = Literal["little", "big"]
_LINKS: dict[str, tuple[bool, _BitOrder]] = {  # Whether each inverts, and its order within a byte
    AS_SENT: (False, "little"),
    "inverted": (True, "little"),
    "in the wrong bit order": (False, "big"),
    "inverted, and in the wrong bit order": (True, "big"),
}
_BEYOND_CHANCE = 6.0  # Standard deviations


class _Fit(NamedTuple):
    """How well a window's bits match one known signal, on one kind of link."""

    flip_rate: float
    link: str
    truth: Floats


class _Known(NamedTuple):
    """A window of a test signal, and its measurements."""

    samples: Floats
    norm: float
    analog: Floats | Singles


@dataclass
class Heard:
    """What has come so far from one sensor that sends a test signal."""

    comparison: Comparison = field(default_factory=Comparison)
    flip_rates: list[float] = field(default_factory=list)
    links: Counter[str] = field(default_factory=Counter)
    spans: dict[int, range] = field(default_factory=dict)  # Of window numbers, for each boot

    @property
    def windows(self) -> int:
        """From the first heard to the last, whether or not those between came."""
        return sum(map(len, self.spans.values()))

    def report(self) -> dict[str, Any]:
        self.comparison.sent = self.windows
        report = self.comparison.report(float(np.mean(self.flip_rates)))
        return report | {"bits": self.links.most_common(1)[0][0]}


class Listener:
    """Finds the sensors that send a test signal, and judges their windows."""

    def __init__(self, sensings: dict[str, Sensing]) -> None:
        self.heard: dict[int, Heard] = {}
        self.others: set[int] = set()  # Sensors with no window of a test signal yet
        self._sensings = sensings

    def take(self, message: ResultMessage) -> bool:
        """Whether the message held bits from a sensor that sends a test signal."""
        result = message.result
        sensor = result.sensor
        sensing = self._sensings.get(result.profile)
        if not sensing or sensing.measurements != result.bits_expected:
            self.others.add(sensor)
            return False
        if not result.bits_received:  # A gap, which the span of window numbers counts
            return False
        fit, is_known = _best_fit(sensing, message)
        if not is_known and sensor not in self.heard:
            self.others.add(sensor)
            return False
        heard = self.heard.setdefault(sensor, Heard())
        heard.comparison.add(fit.truth, message, latency_s=None)
        heard.flip_rates.append(fit.flip_rate)
        heard.links[fit.link] += 1
        number = result.window
        span = heard.spans.get(result.boot, range(number, number + 1))
        heard.spans[result.boot] = range(min(span.start, number), max(span.stop, number + 1))
        return True


def _best_fit(sensing: Sensing, message: ResultMessage) -> tuple[_Fit, bool]:
    """And whether the bits, or else the norm in the header, show that it is a test signal."""
    candidates = _known_windows(sensing, message.result.window % PERIOD_WINDOWS)
    for fit in _fits(sensing, message, candidates):
        if fit.flip_rate < 0.5 - _BEYOND_CHANCE * 0.5 / math.sqrt(message.result.bits_received):
            return fit, True
    norm = in_counts(message).norm or 0
    has_known_norm = any(
        math.isclose(norm, known.norm, rel_tol=1e-4) or norm == carried_norm(known.norm)
        for known in candidates
    )
    nearest = min(candidates, key=lambda known: abs(known.norm - norm))
    return _Fit(0.5, UNRELATED, nearest.samples), has_known_norm


def _fits(sensing: Sensing, message: ResultMessage, candidates: list[_Known]) -> Iterator[_Fit]:
    """The best for each kind of link in turn, with a sound link first."""
    for link, (is_inverted, bit_order) in _LINKS.items():
        bits = _unpacked(message.bits, sensing, bit_order) ^ is_inverted
        rows = _unpacked(message.received, sensing, bit_order)
        # Any choice of a ladder is right, so the bits are judged by the one that they name.
        for number in _ladder_numbers(sensing, bits, rows) if rows.any() else ():
            fits = []
            for known in candidates:
                is_flipped = bits != sensing.quantise(known.analog, number)
                fits.append(_Fit(float(is_flipped[rows].mean()), link, known.samples))
            yield min(fits, key=lambda fit: fit.flip_rate)


@cache
def _known_windows(sensing: Sensing, window: int) -> list[_Known]:
    known = []
    for signal in (tones, spikes):
        samples = signal(window, sensing.signal_length).astype(float)
        unit, _, norms = normalise(samples[None])
        known.append(_Known(samples, float(norms[0]), sensing.sensed(unit)[0]))
    return known


def _unpacked(packed: bytes, sensing: Sensing, bit_order: _BitOrder) -> NDArray[np.bool_]:
    words = np.frombuffer(packed, np.uint8)
    return np.unpackbits(words, count=sensing.measurements, bitorder=bit_order).astype(np.bool_)


def _ladder_numbers(
    sensing: Sensing, bits: NDArray[np.bool_], rows: NDArray[np.bool_]
) -> list[int]:
    if not sensing.chooses_ladders:
        return [0]
    return _ladder_reader(sensing).likely_numbers(packed_rows(bits), packed_rows(rows))


@cache
def _ladder_reader(sensing: Hadamard) -> "LadderReader":
    from receiver.recovery.ladder_reader import LadderReader  # Late: Numba is slow to load.

    return LadderReader(sensing)
