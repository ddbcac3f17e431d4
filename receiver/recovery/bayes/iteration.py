"""The iteration, and what it asks of its replaceable parts.

A part is a NamedTuple of its own arrays and parameters, whose methods are kernels.
"""

from typing import Protocol

from receiver.jit.kernels import replaceable, template
from receiver.recovery.bayes.state import State


class Prior(Protocol):
    """The part of the iteration that knows what signals are like."""

    @replaceable
    def denoise(self, state: State) -> None:
        """From `noisy` and `noise`, set `new_mean`, `new_variance` and `prior_fits`."""


class Operator(Protocol):
    """The part of the iteration that multiplies by the matrix and by its transpose."""

    @replaceable
    def forward(self, state: State) -> None:
        """From `mean` and `variance`, set the rows' `prediction` and `variance`."""

    @replaceable
    def adjoint(self, state: State) -> None:
        """From the rows' `score`, set `noisy`."""


class Likelihood(Protocol):
    """The part of the iteration that knows what a bit says of its row."""

    @replaceable
    def output_step(self, state: State) -> None:
        """From the rows' `prediction` and `variance`, set their `score`, and `noise`."""


class Schedule(Protocol):
    """The part of the iteration that damps each step, and decides when to stop."""

    @replaceable
    def adopt(self, state: State) -> bool:
        """Take the denoiser's output into `mean` and `variance`. False ends the stage: with an
        `estimate`, unless `prior_fits` is false."""


@template
def iterate(
    prior: Prior, operator: Operator, likelihood: Likelihood, schedule: Schedule, state: State
) -> bool:
    """One stage, from the present r. Returns whether the prior fitted."""
    state.scalars.stage_step = 0
    while True:
        prior.denoise(state)
        if not schedule.adopt(state):
            return state.scalars.prior_fits
        operator.forward(state)
        likelihood.output_step(state)
        operator.adjoint(state)
