"""The prior for real signals: a Gaussian scale mixture whose scale is tied across neighbours.

Each coefficient has one of a few variances, and its level is a Markov chain along the coefficients.
Forward-backward gives the posterior, and the chain's transitions are learned by
expectation-maximisation, so that it finds for itself whether the signal has narrow peaks, broad
bands or no order at all.

Each step of a sweep waits for the one before. So the coefficients are cut into segments, which are
swept side by side, one in each lane of a vector. A segment begins with the beliefs that its
neighbour ended with in the previous call, as the windows of a turbo decoder do.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from receiver.array_types import Float32Matrix, Float32Stack, Float32Vector, UInt32Vector
from receiver.jit.kernels import borrowing, helper, kernel
from receiver.jit.simd import fast_exp, load, spaced_zeros, splat, store, total

# Each level's variance over that of the noise. Sixteen levels do under 0.05 dB better.
RATIOS = np.array([0.01, 0.35, 2, 10, 80, 20_000])
LEVELS = RATIOS.size
LANES = 16
PRIOR_WEIGHT = 15  # The usual transitions count as this many seen, from each level.

_SHRINKS = (1 / (1 + RATIOS)).astype(float32)  # 1 - gain, which keeps its digits at a tall line
# A level's log-likelihood is its rate times r^2 / noise, plus its offset. Measured from the widest
# level's rate, no exponent is positive, and one is never far below 0.
_RATES = (0.5 / (1 + RATIOS[-1]) - 0.5 / (1 + RATIOS)).astype(float32)
_OFFSETS = (-0.5 * np.log1p(RATIOS)).astype(float32)
_LEAST_EXPONENT = float32(-30)  # Lower ones would make denormal products, which are slow.


def _usual_transitions() -> Float32Matrix:
    """Mostly stay; sometimes move a level or two; rarely jump anywhere."""
    distance = np.abs(np.subtract.outer(np.arange(LEVELS), np.arange(LEVELS)))
    moves = np.where(distance > 0, 0.02 * 0.25 ** (distance - 1.0) + 0.004 / LEVELS, 0)
    moves[0] *= 0.4  # Quiet stretches are long.
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)), float32)


USUAL_TRANSITIONS = _usual_transitions()


class Chains(NamedTuple):
    """What each of several chains carries from one call to the next."""

    transitions: Float32Stack  # [chains, from level, to level]
    # [chains, level, segment]: the beliefs with which each sweep enters a segment
    from_left: Float32Stack
    from_right: Float32Stack


class Tables(NamedTuple):
    """The chain's layout and its scratch memory, which costs too much to allocate at each call.

    A link of the chain is one coefficient, or a few neighbours that share a level. The first links
    of all segments come first, then their second ones, and so on.
    """

    links: UInt32Vector  # Each coefficient's
    sizes: Float32Vector  # How many coefficients each link has; 0 for padding
    squares: Float32Vector  # Their r^2 / noise, summed
    gains: Float32Vector  # Their posterior mean over r
    # These have a row for each level, and hold up to a factor for each link.
    likelihood: Float32Matrix
    left: Float32Matrix  # What the left says of a link's level
    right: Float32Matrix  # What the right and its own values say


@helper
def usual_chains(count: int) -> Chains:
    transitions = np.empty((count, LEVELS, LEVELS), float32)
    for chain in range(count):
        for level in range(LEVELS):
            for onward in range(LEVELS):
                transitions[chain, level, onward] = USUAL_TRANSITIONS[level, onward]
    beliefs = spaced_zeros(2 * count * LEVELS * LANES)
    beliefs.fill(1 / LEVELS)
    both = beliefs.reshape(2, count, LEVELS, LANES)
    return Chains(transitions, both[0], both[1])


@helper
def new_tables(length: int, neighbours: int) -> Tables:
    """For a chain in which so many neighbouring coefficients share a level."""
    steps = -(-length // (neighbours * LANES))
    count = steps * LANES
    links = np.empty(count * neighbours, np.uint32)
    sizes = spaced_zeros(count)
    first = 0
    for lane in range(LANES):
        for link in range(lane, count, LANES):
            for index in range(first, first + neighbours):
                links[np.uint64(index)] = link
            sizes[np.uint64(link)] = min(max(length - first, 0), neighbours)
            first += neighbours
    by_level = spaced_zeros(3 * LEVELS * count).reshape(3, LEVELS, count)
    return Tables(
        links=links[:length],
        sizes=sizes,
        squares=spaced_zeros(count),
        gains=spaced_zeros(count),
        likelihood=by_level[0],
        left=by_level[1],
        right=by_level[2],
    )


@helper
def _fill_likelihoods(noisy: Float32Vector, noise: float, tables: Tables) -> None:
    links, sizes, squares, _, likelihood, _, _ = tables
    precision = float32(1 / noise)
    squares.fill(0)
    for index in range(noisy.size):
        squares[links[index]] += noisy[index] * noisy[index] * precision
    for level in range(LEVELS):
        rate = _RATES[level]
        offset = _OFFSETS[level]
        for link in range(squares.size):
            exponent = rate * squares[link] + offset * sizes[link]
            likelihood[level, link] = fast_exp(max(exponent, _LEAST_EXPONENT))


@helper
def _lanes(table: Float32Matrix, level: int, at: int) -> Any:
    return load(table, level * table.shape[1] + at, LANES)


@helper
def _levels(table: Float32Matrix, at: int) -> Any:
    """A vector for each level. As a tuple, they stay in registers."""
    return (
        _lanes(table, 0, at), _lanes(table, 1, at), _lanes(table, 2, at),
        _lanes(table, 3, at), _lanes(table, 4, at), _lanes(table, 5, at),
    )  # fmt: skip


@helper
def _propagate(seen: Any, transitions: Any, beliefs: Any) -> None:
    """Set `beliefs` to `seen` times the transitions, scaled to sum to about 1."""
    summed = splat(float32(0), LANES)
    for level in range(LEVELS):
        summed += seen[level]
    scale = splat(float32(1), LANES) / summed
    for onward in range(LEVELS):
        belief = splat(float32(0), LANES)
        for level in range(LEVELS):
            belief += seen[level] * splat(transitions[level, onward], LANES)
        store(beliefs, onward * LANES, belief * scale)


@helper
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4], a[5] * b[5]


@helper
def _put(table: Any, at: Any, vectors: Any) -> None:
    for level in range(LEVELS):
        store(table, level * table.shape[1] + at, vectors[level])


@helper
def _sweep(
    tables: Tables, transitions: Float32Matrix, from_left: Float32Matrix, from_right: Float32Matrix
) -> None:
    """Both ways at once, since each alone would wait on itself."""
    _, _, _, _, likelihood, left, right = tables
    reverse = np.empty((LEVELS, LEVELS), float32)
    for level in range(LEVELS):
        for other in range(LEVELS):
            reverse[level, other] = transitions[other, level]
    last = tables.squares.size - LANES
    for at in range(0, last + 1, LANES):
        beliefs = _levels(from_left, 0)
        _put(left, at, beliefs)
        _propagate(_times(beliefs, _levels(likelihood, at)), transitions, from_left)
        seen = _times(_levels(from_right, 0), _levels(likelihood, last - at))
        _put(right, last - at, seen)
        _propagate(seen, reverse, from_right)


@helper
def _hand_on(from_left: Float32Matrix, from_right: Float32Matrix) -> None:
    """Give each segment what its neighbours' sweeps ended with."""
    for level in range(LEVELS):
        for lane in range(LANES - 1):
            from_left[level, LANES - 1 - lane] = from_left[level, LANES - 2 - lane]
            from_right[level, lane] = from_right[level, lane + 1]
        from_left[level, 0] = 1 / LEVELS
        from_right[level, LANES - 1] = 1 / LEVELS


@helper
def _fill_gains(tables: Tables) -> float:
    """Returns the sum of the posterior variances, over that of the noise."""
    _, sizes, squares, gains, _, left, right = tables
    variances = splat(float32(0), LANES)
    for at in range(0, squares.size, LANES):
        summed = shrink = shrink_square = splat(float32(0), LANES)
        for level in range(LEVELS):
            chance = _lanes(left, level, at) * _lanes(right, level, at)
            summed += chance
            shrink += chance * splat(_SHRINKS[level], LANES)
            shrink_square += chance * splat(_SHRINKS[level] ** 2, LANES)
        scale = splat(float32(1), LANES) / summed
        shrink = shrink * scale
        gain = splat(float32(1), LANES) - shrink
        spread = shrink_square * scale - shrink * shrink
        store(gains, at, gain)
        variances += gain * load(sizes, at, LANES) + spread * load(squares, at, LANES)
    return float(total(variances))


@helper
def _learn(tables: Tables, transitions: Float32Matrix) -> None:
    """Count the transitions between neighbours within the segments."""
    pairs = np.zeros(LEVELS * LEVELS * LANES, float32)
    for at in range(LANES, tables.squares.size, LANES):
        earlier = _times(_levels(tables.left, at - LANES), _levels(tables.likelihood, at - LANES))
        later = _levels(tables.right, at)
        summed = evidence = splat(float32(0), LANES)
        for level in range(LEVELS):
            summed += earlier[level]
            evidence += _lanes(tables.left, level, at) * later[level]
        # With this, earlier * transition * later is the posterior of a pair of levels.
        scale = splat(float32(1), LANES) / (summed * evidence)
        for level in range(LEVELS):
            for onward in range(LEVELS):
                cell = (level * LEVELS + onward) * LANES
                pair = earlier[level] * scale * later[onward]
                store(pairs, cell, load(pairs, cell, LANES) + pair)
    for level in range(LEVELS):
        count = float32(0)
        for onward in range(LEVELS):
            cell = (level * LEVELS + onward) * LANES
            transitions[level, onward] *= total(load(pairs, cell, LANES))
            transitions[level, onward] += PRIOR_WEIGHT * USUAL_TRANSITIONS[level, onward]
            count += transitions[level, onward]
        for onward in range(LEVELS):
            transitions[level, onward] /= count


@kernel
@borrowing
def denoise_chain(
    noisy: Float32Vector,
    noise: float,
    chains: Chains,
    which: int,
    may_learn: bool,
    mean: Float32Vector,
    tables: Tables,
) -> float:
    """Write the posterior mean under chain number `which`, and return the sum of the variances."""
    transitions = chains.transitions[which]
    from_left = chains.from_left[which]
    from_right = chains.from_right[which]
    _fill_likelihoods(noisy, noise, tables)
    _sweep(tables, transitions, from_left, from_right)
    _hand_on(from_left, from_right)
    variance = _fill_gains(tables)
    if may_learn:
        _learn(tables, transitions)
    for index in range(noisy.size):
        mean[index] = tables.gains[tables.links[index]] * noisy[index]
    return variance * noise
