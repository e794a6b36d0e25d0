"""Metropolis moves that advance a whole population at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array
from ..core.processes import in_parts
from .mixture import Mixture
from .target import Move, Target
from .threads import Each, generators, in_order

LogDensity: TypeAlias = Callable[[Array], Array]

# Differential evolution's best step is 2.38 / sqrt(2 ndim) (ter Braak 2006). This is its factor, rounded.
_OPTIMAL_STEP = 1.7
_MAX_MIXTURE_SIZE = 16  # In more coordinates, draws from one mixture are hardly ever accepted.
# The most points in a thread's task, and the most that are not split. Fewer leave its turn mostly to Python.
_CHUNK = 5000
_UNSPLIT = 2000
_CORRELATED_POINTS = 2500  # Points enough to measure a correlation to 0.02.
_WATCHED_POINTS = 600  # Enough to tell a move's share of the work to about a third.
# A move that does less than this share of the work in every slow coordinate runs in only one sweep of so
# many. It still runs, since it may be the only way to a peak that few points are in.
_LEAST_SHARE = 0.2
_FULL_SWEEP_EVERY = 5


def tuned_moves(
    target: Target,
    population: Array,
    rng: np.random.Generator,
    blocks: Sequence[Array] | None = None,
    each: Each = in_order,
) -> list[Move]:
    """Independence and differential-evolution moves that are shaped by a population.

    Parameters
    ----------
    target : Target
    population : ndarray, shape (n, coordinates)
    rng : numpy.random.Generator
    blocks : sequence of ndarray of int, optional
        Move only these groups of coordinates. By default all move, and the target's own moves are added.
    each : callable
        Runs the fits, perhaps on threads.
    """
    size = population.shape[1]
    whole = (
        [np.arange(size)] if blocks is None and len(target.blocks) > 1 and size <= _MAX_MIXTURE_SIZE else []
    )
    own = target.own_moves(population) if blocks is None else []
    parts = [*whole, *(target.blocks if blocks is None else blocks)]
    mixtures = each(Mixture.proposal, [population[:, part] for part in parts], generators(rng, len(parts)))
    draws: list[Move] = [partial(_independent, *pair) for pair in zip(mixtures, parts, strict=True)]
    moves = draws[: len(whole)] + own
    for draw, block in zip(draws[len(whole) :], parts[len(whole) :], strict=True):
        moves += [draw, partial(_differential, target, population.take(block, axis=1), block)]
    return moves


def _independent(
    mixture: Mixture, block: Array, points: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    proposed = points.copy()
    proposed[:, block], log_ratio = mixture.exchange(points.take(block, axis=1), rng)
    return proposed, log_ratio


def _differential(
    target: Target, members: Array, block: Array, points: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    first, second = rng.integers(len(members), size=(2, len(points)))
    # A wide range of lengths serves both narrow peaks and leaps between them.
    length = np.minimum(
        np.exp(rng.uniform(-2.5, 0.7, len(points))) / np.sqrt(len(block)) * _OPTIMAL_STEP, 1.0
    )
    proposed = points.copy()
    proposed[:, block] += length[:, None] * (members.take(first, axis=0) - members.take(second, axis=0))
    return target.wrap(proposed), 0.0


def advance(
    points: Array, density: Array, log_density: LogDensity, moves: Sequence[Move], rng: np.random.Generator
) -> None:
    """Try each Metropolis move once on every point.

    Parameters
    ----------
    points : ndarray, shape (n, coordinates)
        Updated in place.
    density : ndarray, shape (n,)
        Their `log_density`, updated in place too.
    log_density : callable
    moves : sequence of Move
    rng : numpy.random.Generator
    """
    for move in moves:
        proposed, log_ratio = move(points, rng)
        new_density = log_density(proposed)
        accepted = np.flatnonzero(new_density - density + log_ratio > -rng.standard_exponential(len(points)))
        points[accepted] = proposed.take(accepted, axis=0)
        density[accepted] = new_density[accepted]


def autocorrelation(start: Array, now: Array) -> float:
    """The largest correlation between two states of a population, in any column or its size.

    A jump between mirror-image peaks makes a column forget its sign, but not its size.
    """
    return float(np.max(_correlations(_described(start), _described(now))))


def _correlations(before: Array, after: Array) -> Array:
    variances = np.einsum("ij,ij->i", before, before) * np.einsum("ij,ij->i", after, after)
    return np.einsum("ij,ij->i", before, after) / np.sqrt(variances + 1e-300)


def _described(state: Array, count: int = _CORRELATED_POINTS) -> Array:
    """The columns of the first rows, and their sizes, as centred rows."""
    columns = state[:count].T.copy()
    centred = columns - columns.mean(axis=1, keepdims=True)
    sizes = np.abs(centred)
    return np.vstack([centred, sizes - sizes.mean(axis=1, keepdims=True)])


def in_chunks(points: Array) -> list[Array]:
    """Views of `points` for threads to share. They do not depend on the number of threads, nor do results."""
    return in_parts(points, _CHUNK, _UNSPLIT)


def decorrelate(
    points: Array,
    density: Array,
    log_density: LogDensity,
    moves: Sequence[Move],
    rng: np.random.Generator,
    goal: float,
    max_sweeps: int,
    each: Each = in_order,
) -> float:
    """Move points in place until they have forgotten their start, and return their `autocorrelation`.

    The first sweep measures what each move does for each coordinate. Later ones mostly keep to the moves
    that help those which are still correlated.

    Parameters
    ----------
    points : ndarray, shape (n, coordinates)
    density : ndarray, shape (n,)
        Their `log_density`, which is kept up to date.
    log_density : callable
    moves : sequence of Move
    rng : numpy.random.Generator
    goal : float
        The autocorrelation at which to stop.
    max_sweeps : int
        It stops anyway at the cost of so many whole sweeps.
    each : callable
        Runs the chunks of points, perhaps on threads.
    """
    chunks = in_chunks(points)
    densities = in_chunks(density)
    streams = generators(rng, len(chunks))

    def run(chosen: Sequence[Move]) -> None:
        each(lambda x, d, g: advance(x, d, log_density, chosen, g), chunks, densities, streams)

    def state(count: int) -> Array:
        return _described(np.column_stack([points[:count], density[:count]]), count)

    start = state(_CORRELATED_POINTS)
    before = state(_WATCHED_POINTS)
    work = []
    for move in moves:
        run([move])
        after = state(_WATCHED_POINTS)
        work.append(np.maximum(1 - _correlations(before, after), 0))
        before = after
    shares = np.array(work) / (np.sum(work, axis=0) + 1e-300)
    left = (max_sweeps - 1) * len(moves)
    sweep = 0
    while (found := _correlations(start, state(_CORRELATED_POINTS))).max() >= goal and left > 0:
        sweep += 1
        slow = found >= max(goal, found.max() / 2)
        helps = shares[:, slow].max(axis=1) >= _LEAST_SHARE
        is_full = sweep % _FULL_SWEEP_EVERY == 0 or not helps.any()
        chosen = [move for move, helpful in zip(moves, helps, strict=True) if helpful or is_full]
        run(chosen)
        left -= len(chosen)
    return float(found.max())
