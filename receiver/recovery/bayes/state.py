"""What the parts of the iteration pass to each other, for one window."""

from typing import NamedTuple

from receiver.array_types import Float32Vector, Record
from receiver.jit.kernels import kernel
from receiver.jit.simd import spaced_zeros


class Rows(NamedTuple):
    """The iteration's values for each row of the matrix, padded to whole words.

    Under Hadamard sensing only `prediction` and `score` are used, since its likelihood keeps the
    rest in an order of its own.
    """

    sign: Float32Vector  # y, or 0 for a missing row
    prediction: Float32Vector  # p
    variance: Float32Vector  # Of z about p
    margin: Float32Vector  # y p, in standard deviations
    score: Float32Vector  # s


class Coefficients(NamedTuple):
    """The iteration's values for each coefficient of the signal."""

    noisy: Float32Vector  # r
    new_mean: Float32Vector  # The denoiser's output, which the schedule adopts
    new_variance: Float32Vector
    active: Float32Vector  # Under a sparse prior, the chance that it is not zero
    mean: Float32Vector
    variance: Float32Vector
    estimate: Float32Vector  # The result, at any scale


class Scalars(Record):
    """The iteration's single numbers, by the part that sets them."""

    # From the likelihood
    noise: float  # The variance of r about x
    curvature: float  # Of the log-likelihood, summed over the rows
    flip_rate: float
    excess_variance: float  # What the bits show beyond the model's error: analog noise, mostly
    # From an operator whose rows all have the same variance
    row_variance: float
    # From the prior
    prior_fits: bool  # False if the signal is plainly of another kind
    # From the schedule
    error: float  # The expected squared error of the mean
    annealed_error: float  # The error that the likelihood is told, which falls only so fast
    scale: float  # What the denoiser's output was last multiplied by
    damping: float  # The share of a new value that replaces the old
    is_averaging: bool  # The prior is then no longer in doubt.
    is_hasty: bool  # Whether the prior saves time, by keeping fewer views and learning less often
    may_review: bool  # Whether the prior tries again what it has dropped
    may_learn: bool  # Whether the likelihood fits its parameters in this step
    step: int  # Means adopted so far
    stage_step: int  # Those under the present prior


class State(NamedTuple):
    """All that the iteration knows of one window, which each of its parts reads and writes."""

    rows: Rows
    coefficients: Coefficients
    scalars: Scalars

    @classmethod
    def zeros(cls, length: int, rows: int) -> "State":
        return cls(new_rows(rows), new_coefficients(length), Scalars.zero())


@kernel
def new_rows(count: int) -> Rows:
    """A kernel, since Python takes several times as long to make the arrays."""
    return Rows(
        sign=spaced_zeros(count),
        prediction=spaced_zeros(count),
        variance=spaced_zeros(count),
        margin=spaced_zeros(count),
        score=spaced_zeros(count),
    )


@kernel
def new_coefficients(length: int) -> Coefficients:
    return Coefficients(
        noisy=spaced_zeros(length),
        new_mean=spaced_zeros(length),
        new_variance=spaced_zeros(length),
        active=spaced_zeros(length),
        mean=spaced_zeros(length),
        variance=spaced_zeros(length),
        estimate=spaced_zeros(length),
    )
