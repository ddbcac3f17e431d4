"""The paper's experiments, at N = 1000, with every method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from receiver.ranges import AUTO
from receiver.recovery.methods import METHODS
from transmitter_sim.sources import sparse_coefficients
from transmitter_sim.sweep.trials import Row, Trials

LENGTH = 1000
LABELS = (*METHODS, "history-auto", "pcm")

_MEASUREMENTS = (200, 350, 500, 750, 1000, 1500, 2000, 2500, 3000, 3500, 4000)
_SPARSITIES = (10, 25, 50, 75, 100, 150, 200)
_FLIP_RATES = tuple(step / 20 for step in range(11))
_GIVEN_SPARSITIES = (1, 3, 5, 7, 8, 9, 10, 11, 12, 14, 17, 20)
_ALPHAS = (None, 1, 2, 4, 8)


class Point(NamedTuple):
    """One setting in one of the paper's experiments."""

    experiment: str
    measurements: int = 4000
    sparsity: int = 10
    flip_rate: float = 0.1
    given_sparsity: int | None = None  # If the methods are told another K than the true one


class PaperPlan(NamedTuple):
    """What all points of the paper's sweep share."""

    trials: int
    seed: int
    labels: tuple[str, ...]


def points() -> Iterator[Point]:
    yield from (Point("alpha", measurements=each) for each in _MEASUREMENTS)
    yield from (Point("measurements", measurements=each) for each in _MEASUREMENTS)
    yield from (Point("sparsity", sparsity=each) for each in _SPARSITIES)
    yield from (Point("flip_rate", flip_rate=each) for each in _FLIP_RATES)
    yield from (Point("given_sparsity", given_sparsity=each) for each in _GIVEN_SPARSITIES)
    yield Point("time")


def run_point(plan: PaperPlan, point: Point) -> list[Row]:
    trials = _trials_at(plan, point)
    told = point.given_sparsity or point.sparsity
    scores: dict[str, Row | None] = {}
    if point.experiment == "alpha":
        for alpha in _ALPHAS:
            scores[f"alpha {alpha or 'adaptive'}"] = trials.score(sparsity=told, alpha=alpha)
    else:
        for label in plan.labels:
            scores[label] = _score(trials, label, told)
    setting = point._replace(given_sparsity=told)._asdict()
    return [setting | {"method": label} | score for label, score in scores.items() if score]


def _trials_at(plan: PaperPlan, point: Point) -> Trials:
    # Points that differ only in what the methods are told get the same windows.
    entropy = [plan.seed, point.measurements, point.sparsity, round(point.flip_rate * 1000)]
    seed = np.random.SeedSequence(entropy)
    rng = np.random.default_rng(seed)
    places, values = sparse_coefficients(rng, plan.trials, LENGTH, point.sparsity)
    truths = np.zeros((plan.trials, LENGTH))
    np.put_along_axis(truths, places, values, axis=1)
    return Trials(truths, point.measurements, point.flip_rate, seed)


def _score(trials: Trials, label: str, sparsity: int) -> Row | None:
    if label == "pcm":
        return trials.score_pcm()
    if label == "history-auto":
        return trials.score(method="history", sparsity=AUTO)
    return trials.score(method=label, sparsity=sparsity)
