import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transmitter_sim.channel import Channel, Faults

ANALOG = np.random.default_rng(0).standard_normal((100, 4001), np.float32)


def channel(**faults):
    return Channel(Faults(**faults), np.random.SeedSequence(1))


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({}, 0),
        ({"flip_rate": 0.1}, 0.1),
        ({"flip_rate": 1}, 1),
        ({"burst_rate": 0.1}, 0.1),
        ({"burst_rate": 1}, 1),
        ({"analog_noise": 1}, 0.25),
    ],
)
def test_each_fault_flips_its_share(faults, expected):
    link = channel(**faults)
    flipped = np.mean(link.bits(ANALOG) != (ANALOG >= 0))
    assert link.tally.flip_rate == flipped == pytest.approx(expected, abs=0.008)


def test_bursts_are_runs_and_analog_noise_spares_large_values():
    flipped = channel(burst_rate=0.05, burst_bits=50).bits(ANALOG) != (ANALOG >= 0)
    assert 45 < flipped.sum() / (np.diff(flipped.astype(int), prepend=0) == 1).sum() < 56
    flipped = channel(analog_noise=0.1).bits(ANALOG) != (ANALOG >= 0)
    assert np.abs(ANALOG[flipped]).max() < 0.6


@given(st.integers(1, 500))
def test_frames_balance_and_batching_changes_nothing(batch):
    def carried(size):
        link = channel(loss_rate=0.1, duplicate_rate=0.2, reorder_rate=0.3, reorder_depth=5)
        frames = np.arange(1000).astype(object)
        parts = [link.carry(frames[start : start + size]) for start in range(0, 1000, size)]
        return np.concatenate([*parts, link.flush()]).tolist(), link.tally

    frames, tally = carried(batch)
    assert (frames, tally) == carried(1000)
    assert (len(frames), len(set(frames))) == (tally.sent_frames, 1000 - tally.lost_frames)
    assert 60 < tally.lost_frames < 140 < tally.duplicated_frames < 220
    assert 0 < max(np.maximum.accumulate(frames) - frames) <= 12
