"""Metropolis moves that advance a whole population at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array
from .mixture import Mixture
from .target import Move, Target

LogDensity: TypeAlias = Callable[[Array], Array]

_MAX_MIXTURE_SIZE = 16
_CHUNK = 2500


def tuned_moves(
    target: Target, population: Array, rng: np.random.Generator, blocks: Sequence[Array] | None = None
) -> list[Move]:
    """Moves shaped by `population`, for all coordinates or only for the given blocks."""
    everything = np.arange(population.shape[1])
    moves: list[Move] = []
    if blocks is None:
        blocks = target.blocks
        if len(blocks) > 1 and len(everything) <= _MAX_MIXTURE_SIZE:
            moves.append(partial(_independent, Mixture.fit(population, rng), everything))
        moves += target.own_moves(population)
    for block in blocks:
        members = population[:, block]
        moves.append(partial(_independent, Mixture.fit(members, rng), block))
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
    """The largest correlation of any column between two states of a population."""
    before, after = start - start.mean(axis=0), now - now.mean(axis=0)
    variances = np.einsum("ij,ij->j", before, before) * np.einsum("ij,ij->j", after, after)
    return float(np.max(np.einsum("ij,ij->j", before, after) / np.sqrt(variances + 1e-300)))


def decorrelate(
    points: Array,
    log_density: LogDensity,
    moves: Sequence[Move],
    rng: np.random.Generator,
    goal: float,
    max_sweeps: int,
    threads: int = 1,
) -> tuple[Array, float]:
    """Move `points` until their `memory` of the start is below `goal`. Returns them and that memory."""
    points = points.copy()
    # Fixed chunks with generators of their own give the same samples on any number of threads.
    pieces = -(-len(points) // _CHUNK)
    chunks = np.array_split(points, pieces)
    generators = rng.spawn(pieces)
    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 else map
        densities = list(each(log_density, chunks))
        start = np.column_stack([points, np.concatenate(densities)])
        for _ in range(max_sweeps):
            list(each(lambda x, d, g: advance(x, d, log_density, moves, g), chunks, densities, generators))
            remembered = memory(start, np.column_stack([points, np.concatenate(densities)]))
            if remembered < goal:
                break
    return points, remembered
