"""Samples of the approximate posterior, with its evidence."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Samples
from .problem import Problem
from .smc import Population, temper

_PILOT = 2500
_LEAST = 2000
_MEMORY = 0.15
_MAX_SWEEPS = 25


def sample_posterior(
    problem: Problem, count: int, rng: np.random.Generator, threads: int = 1
) -> tuple[Samples, Population]:
    """Draw `count` samples of the complete target's parameters.

    A pilot run finds the posterior's shape. The main run starts afresh from a fit to the pilot, mixed
    with the prior, so that the evidence and the weight of each mode come from independent draws.
    """
    target = problem.target()
    threads = threads if target.prior.is_stateless else 1
    rough = problem.guide(rng)
    guide = None if rough is None else target.from_parameters(rough)
    pilot = temper(target, guide, _PILOT, rng, oversampling=6, memory=0.3, threads=threads)
    size = max(count, _LEAST)
    found = temper(
        target,
        pilot.points,
        size,
        rng,
        oversampling=8,
        memory=_MEMORY,
        max_sweeps=_MAX_SWEEPS,
        threads=threads,
    )
    found = replace(found, points=found.points[:count], effective_size=min(found.effective_size, count))
    return problem.completed(target.to_parameters(found.points, rng), rng), found
