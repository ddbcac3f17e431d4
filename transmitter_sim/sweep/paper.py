"""The paper's experiments, at N = 1000, with every method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from receiver.recovery.methods import METHODS
from transmitter_sim.sources import sparse_coefficients
from transmitter_sim.sweep.trials import Row, Trials

LENGTH = 1000
LABELS = (*METHODS, "history-auto", "pcm")

_MEASUREMENTS = (200, 350, 500, 750, 1000, 1500, 2000, 2500, 3000, 3500, 4000)
_ALPHAS = (None, 1, 2, 4, 8)


class Point(NamedTuple):
    experiment: str
    measurements: int = 4000
    sparsity: int = 10
    flip_rate: float = 0.1
    given_sparsity: int | None = None  # If the methods are told another K than the true one


class Plan(NamedTuple):
    trials: int
    seed: int
    labels: tuple[str, ...]


def points() -> Iterator[Point]:
    yield from (Point("alpha", measurements=each) for each in _MEASUREMENTS)
    yield from (Point("measurements", measurements=each) for each in _MEASUREMENTS)
    yield from (Point("sparsity", sparsity=each) for each in (10, 25, 50, 75, 100, 150, 200))
    yield from (Point("flip_rate", flip_rate=each / 20) for each in range(11))
    yield from (
        Point("given_sparsity", given_sparsity=each)
        for each in (1, 3, 5, 7, 8, 9, 10, 11, 12, 14, 17, 20)
    )
    yield Point("time")


def run_point(plan: Plan, point: Point) -> list[Row]:
    # Points that differ only in what the methods are told get the same windows.
    seed = np.random.SeedSequence(
        [plan.seed, point.measurements, point.sparsity, round(point.flip_rate * 1000)]
    )
    places, values = sparse_coefficients(
        np.random.default_rng(seed), plan.trials, LENGTH, point.sparsity
    )
    truths = np.zeros((plan.trials, LENGTH))
    np.put_along_axis(truths, places, values, axis=1)
    trials, told = (
        Trials(truths, point.measurements, point.flip_rate, seed),
        point.given_sparsity or point.sparsity,
    )

    scores: dict[str, Row | None] = {}
    if point.experiment == "alpha":
        for alpha in _ALPHAS:
            scores[f"alpha {alpha or 'adaptive'}"] = trials.score(sparsity=told, alpha=alpha)
    else:
        for label in plan.labels:
            settings: dict[str, Any] = (
                {"sparsity": "auto"}
                if label == "history-auto"
                else {"method": label, "sparsity": told}
            )
            scores[label] = trials.score_pcm() if label == "pcm" else trials.score(**settings)
    setting = point._replace(given_sparsity=told)._asdict()
    return [setting | {"method": label} | score for label, score in scores.items() if score]
