"""Decoding under `folds: auto`."""

import pickle

import numpy as np
import pytest

import receiver
from receiver.array_types import packed_rows
from receiver.protocol.encoder import normalise
from receiver.recovery.ladder_reader import LadderReader
from tests.problems import errors_of, generator, hadamard, is_honest, snr_db, sparse
from tests.sensing.windows import lifelike
from tests.support import SEED

AUTO = hadamard("auto")
KINDS = list(lifelike(1000))
ROWS = np.arange(4000)


def windows_of(*kinds, count=8):
    drawn = [lifelike(1000, 100 * SEED + seed) for seed in range(count)]
    return normalise(np.array([each[kind] for kind in kinds for each in drawn])).unit


def flipped(bits, flip_rate):
    return bits ^ (generator(4).random(bits.shape) < flip_rate)


def decoded(sensing, bits, received=None, basis="dct"):
    return receiver.Decoder(sensing, "bayes", basis=basis).decode(bits, received)


def median_snr_db(sensing, truths, basis="dct"):
    estimates = decoded(sensing, flipped(sensing.bits(truths), 0.1), basis=basis)
    return -20 * np.log10(np.median(errors_of(estimates, truths)))


def test_one_setting_comes_near_the_best_folds_for_each_signal_and_beats_any_one_number():
    by_folds = np.empty((len(KINDS), 9))
    auto = np.empty(len(KINDS))
    for row, kind in enumerate(KINDS):
        truths = windows_of(kind)
        by_folds[row] = [median_snr_db(hadamard(folds), truths) for folds in range(9)]
        auto[row] = median_snr_db(AUTO, truths)
    # Noiseless tones are its weakest case, and a median hides the windows that fixed folds lose.
    assert np.median(auto - by_folds.max(axis=1)) > -1.5
    assert auto.mean() > by_folds.mean(axis=0).max() + 4


@pytest.mark.parametrize("basis", ["identity", "dct"])
def test_spikes_come_back_whatever_basis_is_named(basis):
    assert median_snr_db(AUTO, sparse(), basis) > 80


@pytest.mark.parametrize("flip_rate", [0, 0.1, 0.15, 0.2])
def test_it_knows_its_error_up_to_twice_the_designs_flips(flip_rate):
    truths = windows_of(*KINDS)
    estimates = decoded(AUTO, flipped(AUTO.bits(truths), flip_rate))
    assert is_honest(estimates, truths)
    has_read_all = np.mean([each.rungs_used == each.rungs_sent for each in estimates])
    if flip_rate <= 0.1:
        assert has_read_all > 0.9
    elif flip_rate == 0.2:
        assert has_read_all < 0.7


def test_a_design_for_the_worse_link_holds_on_it():
    truths = windows_of("harmonics", "drift", "rumble")
    wary = receiver.Hadamard(4000, 1000, AUTO.seed, "auto", design_flip_rate=0.2)
    hopeful, designed = (decoded(AUTO, flipped(each.bits(truths), 0.2)) for each in (AUTO, wary))
    assert snr_db(designed, truths) > snr_db(hopeful, truths) + 3


@pytest.mark.parametrize("flip_rate", [0, 0.1])
@pytest.mark.parametrize("shift", [-6, -1, 1, 6, 30, "to 0"])
def test_a_ladder_that_is_misread_gives_no_confident_wrong_waveform(shift, flip_rate):
    truths = np.concatenate([windows_of(*KINDS, count=3), sparse(3)])
    ladders = AUTO.choose_ladders(truths)
    bits = AUTO.bits(truths)
    named = 0 * ladders if shift == "to 0" else (ladders + shift) % 64
    bits[:, AUTO.number_rows] = AUTO.number_bits[named]
    estimates = decoded(AUTO, flipped(bits, flip_rate))
    # About one wrong ladder in 4000 seems to have a first fold, at an error that is plainly large.
    assert all(each.rungs_used == 1 or each.predicted_error > 0.25 for each in estimates)
    predicted = np.array([each.predicted_error for each in estimates])
    assert (errors_of(estimates, truths) < 3 * predicted).all()


def test_a_number_in_doubt_is_settled_by_the_folded_rows():
    truths = windows_of("tone", "drift")
    bits = AUTO.bits(truths)
    clean = decoded(AUTO, bits)
    for window, ladder in zip(bits, AUTO.choose_ladders(truths), strict=True):
        differing = AUTO.number_rows[AUTO.number_bits[ladder] != AUTO.number_bits[ladder ^ 1]]
        window[differing[:17]] ^= True  # The neighbour is now the likelier.
    assert snr_db(decoded(AUTO, bits), truths) > snr_db(clean, truths) - 1


@pytest.mark.parametrize("mishap", ["lost", "faded"])
def test_a_quarter_of_the_rows_may_go_on_an_otherwise_good_link(mishap):
    truths = windows_of(*KINDS, count=3)
    bits = flipped(AUTO.bits(truths), 0.02)
    is_gone = (ROWS >= 1024) & (ROWS < 2048)
    whole = decoded(AUTO, bits)
    bits[:, is_gone] = generator(5).random((len(bits), 1024)) < 0.5
    estimates = decoded(AUTO, bits, ~is_gone if mishap == "lost" else None)
    assert np.median(errors_of(estimates, truths) / errors_of(whole, truths)) < 1.6
    assert is_honest(estimates, truths)


def test_the_reader_ranks_the_numbers_by_their_flips():
    rng = generator(6)
    reader = LadderReader(AUTO)
    for flip_rate in rng.uniform(0, 0.5, 100):
        received = rng.random(4000) < rng.uniform(0.2, 1)
        bits = np.zeros(4000, bool)
        bits[AUTO.number_rows] = AUTO.number_bits[rng.integers(64)] ^ (rng.random(63) < flip_rate)
        differs = AUTO.number_bits != bits[AUTO.number_rows]
        flips = (differs & received[AUTO.number_rows]).sum(axis=1)
        numbers = reader.likely_numbers(packed_rows(bits & received), packed_rows(received))
        assert numbers == np.argsort(flips, kind="stable")[: max(len(numbers), 1)].tolist()


@pytest.mark.parametrize("method", ["bayes", "history"])
def test_noise_a_stuck_line_and_silence_are_no_signal(method):
    decoder = receiver.Decoder(AUTO, method, "auto", "dct")
    coins = decoder.decode(generator(7).random((100, 4000)) < 0.5)
    assert sum(each.status != "no_signal" for each in coins) <= 3
    silence = AUTO.measure(np.zeros(1000)) > 0
    for bits in (np.ones(4000), -np.ones(4000), silence, flipped(silence, 0.05)):
        assert decoder.decode(bits).status == "no_signal"


def test_history_reads_the_signs_that_all_ladders_share():
    truths = sparse(10)
    sensing = hadamard("auto", 16_000)
    estimates = receiver.Decoder(sensing, "history", 10).decode(sensing.bits(truths))
    assert errors_of(estimates, truths).mean() < 0.3


@pytest.mark.parametrize(("m", "n"), [(256, 1), (256, 3), (300, 700), (4000, 1000)])
def test_any_bits_give_finite_results(m, n):
    sensing = hadamard("auto", m, n)
    rng = generator(8)
    rows = np.arange(m)
    patterns = [rows >= 0, rows % 2 == 0, rng.random(m) < 0.5]
    patterns += [sensing.measure(x) > 0 for x in (np.zeros(n), np.ones(n), np.arange(n) == 0)]
    is_number = np.isin(rows, sensing.number_rows)
    for received in (None, rows == m - 1, is_number, ~is_number, rng.random(m) < 0.3):
        for found in decoded(sensing, np.array(patterns), received):
            assert np.linalg.norm(found.signal) == pytest.approx(1)
            assert 0 <= found.flip_rate <= 0.5
            assert 0 <= found.predicted_error <= 1.42
            assert 1 <= found.rungs_used <= found.rungs_sent


def test_a_pickled_decoder_gives_the_same_result():
    decoder = receiver.Decoder(AUTO, "bayes", basis="dct")
    bits = AUTO.bits(windows_of("drift", count=1))[0]
    expected = decoder.decode(bits).signal
    assert np.array_equal(pickle.loads(pickle.dumps(decoder)).decode(bits).signal, expected)
