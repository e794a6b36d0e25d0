"""Metropolis moves that advance a whole population at once."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Array
from .mixture import Mixture
from .target import Move, Target

LogDensity: TypeAlias = Callable[[Array], Array]

_MAX_MIXTURE_SIZE = 16
_CHUNK, _UNSPLIT = 5000, 2000
_REMEMBERED = 2500  # Points enough to measure a correlation.


def tuned_moves(
    target: Target, population: Array, rng: np.random.Generator, blocks: Sequence[Array] | None = None
) -> list[Move]:
    """Moves shaped by `population`, for all coordinates or only for the given blocks."""
    everything = np.arange(population.shape[1])
    moves: list[Move] = []
    if blocks is None:
        blocks = target.blocks
        if len(blocks) > 1 and len(everything) <= _MAX_MIXTURE_SIZE:
            moves.append(partial(_independent, Mixture.proposal(population, rng), everything))
        moves += target.own_moves(population)
    for block in blocks:
        members = population[:, block]
        moves.append(partial(_independent, Mixture.proposal(members, rng), block))
        moves.append(partial(_differential, target, members, block))
    return moves


def _independent(
    mixture: Mixture, block: Array, points: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    proposed, drawn = points.copy(), mixture.draw(len(points), rng)
    proposed[:, block] = drawn
    return proposed, mixture.log_density(points[:, block]) - mixture.log_density(drawn)


def _differential(
    target: Target, members: Array, block: Array, points: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    first, second = rng.integers(len(members), size=(2, len(points)))
    # A wide range of lengths serves both narrow modes and leaps between them.
    length = np.minimum(np.exp(rng.uniform(-2.5, 0.7, len(points))) / np.sqrt(len(block)) * 1.7, 1.0)
    proposed = points.copy()
    proposed[:, block] += length[:, None] * (members[first] - members[second])
    return target.wrap(proposed), 0.0


def advance(
    points: Array, density: Array, log_density: LogDensity, moves: Sequence[Move], rng: np.random.Generator
) -> None:
    """Try each move once on every point, updating `points` and their log `density` in place."""
    for move in moves:
        proposed, log_ratio = move(points, rng)
        new_density = log_density(proposed)
        accepted = np.flatnonzero(new_density - density + log_ratio > -rng.standard_exponential(len(points)))
        points[accepted], density[accepted] = proposed[accepted], new_density[accepted]


def memory(start: Array, now: Array) -> float:
    """The largest correlation between two states of a population, in any column or its size.

    A jump between mirror modes makes a column forget its sign, but not its size.
    """
    before, after = (_with_sizes(state[:_REMEMBERED]) for state in (start, now))
    variances = np.einsum("ij,ij->j", before, before) * np.einsum("ij,ij->j", after, after)
    return float(np.max(np.einsum("ij,ij->j", before, after) / np.sqrt(variances + 1e-300)))


def _with_sizes(state: Array) -> Array:
    centred = state - state.mean(axis=0)
    sizes = np.abs(centred)
    return np.hstack([centred, sizes - sizes.mean(axis=0)])


def in_chunks(points: Array) -> list[Array]:
    """Views of `points` for threads to share. They do not depend on the number of threads, nor do results."""
    return np.array_split(points, 2 * -(-len(points) // (2 * _CHUNK)) if len(points) > _UNSPLIT else 1)


def decorrelate(
    points: Array,
    log_density: LogDensity,
    moves: Sequence[Move],
    rng: np.random.Generator,
    goal: float,
    max_sweeps: int,
    each: Callable[..., Iterable[Any]] = map,
) -> tuple[Array, float]:
    """Move `points` until their `memory` of the start is below `goal`. Returns them and that memory.

    `each` is the built-in map, or a thread pool's.
    """
    points = points.copy()
    chunks = in_chunks(points)
    generators = rng.spawn(len(chunks))
    densities = list(each(log_density, chunks))
    start = np.column_stack([points, np.concatenate(densities)])
    for _ in range(max_sweeps):
        list(each(lambda x, d, g: advance(x, d, log_density, moves, g), chunks, densities, generators))
        remembered = memory(start, np.column_stack([points, np.concatenate(densities)]))
        if remembered < goal:
            break
    return points, remembered
