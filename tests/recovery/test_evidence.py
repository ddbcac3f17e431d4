"""Flip rate, predicted error and `no_signal`, under both main methods."""

import numpy as np
import pytest

import receiver
from tests.problems import RECORDINGS, errors_of, generator, measure_all, problems, recorded_windows

MATRIX, TRUTHS, _ = problems(count=1000)


@pytest.fixture(scope="module", params=["history", "bayes"])
def decoder(request):
    return receiver.Decoder(MATRIX, request.param, 10)


def within_a_factor_of_2(estimates, truths):
    ratios = [each.predicted_error for each in estimates] / errors_of(estimates, truths)
    return np.mean((ratios > 0.5) & (ratios < 2))


def decoded(decoder, truths, flip_rate):
    return list(map(decoder.decode, measure_all(generator(1), MATRIX, truths, flip_rate)))


@pytest.mark.parametrize("flip_rate", [0, 0.05, 0.1, 0.2, 0.3])
def test_the_flip_rate_is_reported(decoder, flip_rate):
    estimates = decoded(decoder, TRUTHS[:100], flip_rate)
    assert np.mean([abs(each.flip_rate - flip_rate) for each in estimates]) < 0.02
    assert {each.status for each in estimates} == {"ok"}


def test_the_error_is_predicted(decoder):
    shares = [
        within_a_factor_of_2(decoded(decoder, TRUTHS, rate), TRUTHS) for rate in (0, 0.1, 0.2)
    ]
    assert np.mean(shares) >= 0.9
    assert min(shares) > 0.87  # Four standard errors below the lowest, which is 0.91


def test_coin_flips_hold_no_signal(decoder):
    estimates = decoded(decoder, TRUTHS, 0.5)
    assert np.mean([each.status == "no_signal" for each in estimates]) >= 0.99


@pytest.mark.parametrize("share_of_ones", [0, 0.1, 0.9, 1])
def test_a_stuck_comparator_holds_no_signal_even_with_flips(decoder, share_of_ones):
    estimate = decoder.decode(generator(0).random(4000) < share_of_ones)
    assert (estimate.status, estimate.flip_rate) == ("no_signal", 0.5)


@pytest.mark.parametrize("method", ["history", "bayes"])
@pytest.mark.parametrize("name", RECORDINGS)
def test_recordings_are_judged_rightly(shared, name, method):
    decoder = receiver.Decoder(MATRIX, method, "auto", "dct")
    truths = recorded_windows(shared, name, 30)
    assert within_a_factor_of_2(decoded(decoder, truths, 0.2), truths) >= 0.9
    assert {each.status for each in decoded(decoder, truths, 0.3)} == {"ok"}
