import numpy as np
import pytest
from scipy.optimize import minimize

import receiver
from benchmarks import baselines
from tests.problems import errors_of, problems

RAW, TRUTHS, WINDOWS = problems(m=800, n=30, k=4, count=5)
MATRIX = RAW / np.sqrt(np.mean(RAW**2))


def best_in_the_unit_ball(gains, price, budget):
    """By a general solver: maximises gains . x - price |x|_1, for |x|_1 <= budget."""
    split = np.r_[gains, -gains] - price
    limits = [{"type": "ineq", "fun": lambda u: [1 - u @ u, budget - u.sum()]}]
    found = minimize(
        lambda u: -split @ u,
        np.full(60, 0.01),
        jac=lambda u: -split,
        bounds=[(0, 1)] * 60,
        constraints=limits,
        tol=1e-12,
    )
    return found.x[:30] - found.x[30:]


def keep_largest(x, count):
    return baselines.unit(np.where(np.abs(x) >= np.sort(np.abs(x))[-count], x, 0))


@pytest.mark.parametrize("signs", WINDOWS)
def test_the_closed_forms_are_the_optima(signs):
    gains = MATRIX.T @ signs / 800
    for method, price, budget in (("convex", 0, 2), ("passive", np.sqrt(np.log(30) / 800), 99)):
        estimate = receiver.Decoder(RAW, method, 4).decode(signs)
        np.testing.assert_allclose(
            estimate.signal, best_in_the_unit_ball(gains, price, budget), atol=2e-3
        )


@pytest.mark.parametrize("signs", WINDOWS)
def test_biht_l2_ends_where_its_gradient_step_stays_put(signs):
    x = receiver.Decoder(RAW, "biht-l2", 4).decode(signs).signal
    gradient = MATRIX.T @ (signs * np.minimum(signs * (MATRIX @ x), 0)) / 800
    np.testing.assert_allclose(keep_largest(x - gradient, 4), x, atol=1e-3)


def test_outlier_pursuit_does_as_well_as_a_plain_one_that_knows_the_flips():
    matrix, truths, windows = problems(m=2000, n=200, k=5, count=50)

    def plain(signs, flips):
        x = keep_largest(matrix.T @ signs, 5)
        fewest = 2000
        trusted = np.ones(2000)
        for _ in range(200):
            margins = signs * (matrix @ x)
            if (margins < 0).sum() <= fewest:
                best = x
                fewest = (margins < 0).sum()
                trusted = margins > np.sort(margins)[flips - 1]
            x = keep_largest(
                x + 1.25 * matrix.T @ (trusted * (signs - np.sign(matrix @ x))) / 2000, 5
            )
        return best

    theirs = [plain(y, (y * (matrix @ x) < 0).sum()) for x, y in zip(truths, windows, strict=True)]
    ours, history = (
        errors_of(map(receiver.Decoder(matrix, each, 5).decode, windows), truths).mean()
        for each in ("biht-aop", "history")
    )
    assert ours < np.linalg.norm(theirs - truths, axis=1).mean() + 0.015
    assert ours < history / 2


@pytest.mark.parametrize("method", ["passive", "convex", "biht-l2"])
def test_missing_rows_are_left_out(method):
    received = np.arange(800) % 3 > 0
    masked = receiver.Decoder(RAW, method, 4).decode(WINDOWS[0], received)
    smaller = receiver.Decoder(RAW[received], method, 4).decode(WINDOWS[0, received])
    np.testing.assert_allclose(masked.signal, smaller.signal, atol=5e-3)
