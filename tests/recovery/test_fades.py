"""Runs of bad bits, under `bayes`, for both kinds of matrix."""

import numpy as np
import pytest

import receiver
from receiver.recovery.bayes.likelihood import new_flipped_signs
from receiver.recovery.bayes.solver import _find_fades
from receiver.recovery.bayes.state import Scalars
from receiver.recovery.records import Fades
from receiver.sensing.matrix import SeededMatrix
from tests.problems import errors_of, generator, hadamard, is_honest, snr_db, sparse, vibration

ROWS = np.arange(4000)
CASES = {
    "gaussian, real": (lambda: SeededMatrix(4000, 1000, 1), "dct", vibration),
    "gaussian, sparse": (lambda: SeededMatrix(4000, 1000, 1), "identity", sparse),
    "folded": (lambda: hadamard(2), "dct", vibration),
}


@pytest.fixture(params=CASES.values(), ids=CASES, scope="module")
def case(request):
    """A decoder, 20 signals, and their bits with 5% flips."""
    make_sensing, basis, make_truths = request.param
    sensing = make_sensing()
    truths = make_truths(20)
    signs = np.array([sensing.measure(x) for x in truths])
    signs[generator(0).random(signs.shape) < 0.05] *= -1
    return receiver.Decoder(sensing, "bayes", basis=basis), truths, signs


def blind_and_told(case, bad):
    """Estimates of windows whose `bad` rows are coin flips, without and with a mask of them."""
    decoder, _, signs = case
    signs = np.where(bad, generator(1).choice([-1, 1], signs.shape), signs)
    blind = [decoder.decode(each) for each in signs]
    told = [decoder.decode(each, ~bad) for each in signs]
    return blind, told


@pytest.mark.parametrize("run", ["fade", "slip", "flutter"])
def test_a_run_of_coin_flips_counts_as_missing(case, run):
    decoder, truths, signs = case
    # The manual says that two folds need half of the rows clear. The next test goes past that.
    is_folded = decoder.decode(signs[0]).rungs_used > 1
    bad = {
        "fade": (ROWS >= 1003) & (ROWS < 2000),
        "slip": (2000 if is_folded else 1500) <= ROWS,
        "flutter": ROWS % 1000 < 150,
    }[run]
    blind, told = blind_and_told(case, bad)
    assert snr_db(blind, truths) > snr_db(told, truths) - 1
    assert np.median([each.bits_faded for each in blind]) == pytest.approx(bad.sum(), rel=0.1)
    assert {(each.status, each.bits_received) for each in blind} == {("ok", 4000)}
    overall = 0.05 + 0.45 * bad.mean()
    assert np.median([each.flip_rate for each in blind]) == pytest.approx(overall, abs=0.03)


def test_most_windows_survive_a_slip_before_their_middle(case):
    """With two folds, one window in sixty does not, since its first decode misses the signal."""
    _, truths, _ = case
    blind, told = blind_and_told(case, ROWS >= 1500)
    has_survived = errors_of(blind, truths) < 2 * errors_of(told, truths)
    assert has_survived.sum() >= 16
    assert np.median([each.bits_faded for each in blind]) == pytest.approx(2500, rel=0.1)


def test_a_steady_link_shows_no_fades(case):
    decoder, _, signs = case
    assert sum(decoder.decode(each).bits_faded > 0 for each in signs) <= 1


def test_an_inverted_end_is_left_out_and_an_inverted_majority_is_not_trusted(case):
    decoder, truths, signs = case
    short = [decoder.decode(each) for each in np.where(ROWS < 3200, signs, -signs)]
    assert snr_db(short, truths) > 20
    long = [decoder.decode(each) for each in np.where(ROWS < 600, signs, -signs)]
    assert is_honest(long, truths)


def test_the_kernel_finds_the_likeliest_path():
    rng = generator(2)
    scalars = Scalars.zero()
    scalars["flip_rate"] = 0.02
    paths = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(int)
    changes = np.abs(np.diff(paths, prepend=0)).sum(axis=1)
    for _ in range(200):
        signs = new_flipped_signs(64)
        signs.below[:] = np.where(rng.random(64) < rng.random(8).repeat(8) ** 3, 0.01, 0.99)
        gains = -np.log1p(0.96 * (2 * signs.below - 1)).reshape(8, 8).sum(axis=1)
        fades = Fades(np.empty((1, 1), np.uint64), np.empty(1, bool))
        _find_fades(signs, scalars, fades, 0)
        found = fades.rows.view(np.uint8)[0] // 255
        scores = paths @ gains - 7 * changes
        assert scores[np.packbits(found)[0]] == pytest.approx(scores.max(), abs=1e-3)
