"""Tempered sequential Monte Carlo from a normalised start to the posterior, with the evidence.

The start is the prior, or the prior mixed with a fit to rough samples. Either way it covers the whole
prior and its density is known, so the rough samples change the cost of the answer and not its expectation.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.progress import progress
from .mixture import Mixture
from .moves import decorrelate, in_chunks, tuned_moves
from .target import Target
from .threads import generators, on_threads
from .weights import log_mean, log_mean_variance, next_step, next_variance_inflation, resample

_PRIOR_SHARE = (
    0.05  # The defensive share. It bounds a weight at 20 times the likelihood, and wastes few draws.
)
# These trade the number of stages against their length. The error of the evidence counts the correlation
# that a stage leaves.
_STAGE_EFFICIENCY = 0.4
_STAGE_AUTOCORRELATION = 0.55
_STAGE_SWEEPS = 12
_MAX_STAGES = 300  # Several times what a signal-to-noise ratio of 1000 takes.


@dataclass(frozen=True)
class Population:
    """Equally weighted points in a target's coordinates, and what the run measured."""

    points: Array
    log_evidence: float
    log_evidence_err: float
    effective_size: float
    runs_agree: bool = True


def temper(
    target: Target,
    pilot_samples: Array | None,
    count: int,
    rng: np.random.Generator,
    *,
    oversampling: float = 3,
    autocorrelation: float = _STAGE_AUTOCORRELATION,
    max_sweeps: int = _STAGE_SWEEPS,
    threads: int = 1,
) -> Population:
    """Sample the posterior of `target`.

    Parameters
    ----------
    target : Target
    pilot_samples : ndarray, shape (n, coordinates), or None
        Rough samples, in the target's coordinates.
    count : int
        The size of the population.
    rng : numpy.random.Generator
    oversampling : float
        How many times `count` to draw from the start.
    autocorrelation, max_sweeps
        The last stage moves until it is less correlated with its start than this, or for `max_sweeps`.
    threads : int
    """
    usable = np.empty(0) if pilot_samples is None else pilot_samples[np.isfinite(pilot_samples).all(axis=1)]
    start = _Start(target, Mixture.proposal(usable, rng) if len(usable) > 1 else None)
    beta = log_evidence = variance = 0.0
    variance_inflation = 1.0
    with progress(None, "Sampling (stages)") as bar, on_threads(threads) as each:
        sizes = list(map(len, in_chunks(np.empty(int(oversampling * count)))))
        drawn = each(start.draw, sizes, generators(rng, len(sizes)))
        points, log_start, log_posterior = map(np.concatenate, zip(*drawn, strict=True))
        for _ in range(_MAX_STAGES):
            alive = np.isfinite(log_posterior)
            if not alive.any():
                raise ValueError("The likelihood is zero or NaN at every draw. Check the priors.")
            gain = np.where(alive, log_posterior - log_start, -np.inf)
            goal = _STAGE_EFFICIENCY * min(count / alive.sum(), 1)
            step = next_step(partial(np.multiply, gain[alive]), 1 - beta, goal)
            last = step >= 1 - beta
            beta = 1.0 if last else beta + step
            log_evidence += log_mean(step * gain)
            variance += variance_inflation * log_mean_variance(step * gain)
            parents = resample(step * gain, count, rng)
            points = points[parents]
            correlation = decorrelate(
                points,
                (1 - beta) * log_start[parents] + beta * log_posterior[parents],
                target.log_posterior if last else partial(start.tempered, beta),
                tuned_moves(target, points, rng, each=each),
                rng,
                *((autocorrelation, max_sweeps) if last else (_STAGE_AUTOCORRELATION, _STAGE_SWEEPS)),
                each,
            )
            variance_inflation = next_variance_inflation(variance_inflation, parents, correlation)
            bar.update()
            if last:
                return Population(points, log_evidence, float(np.sqrt(variance)), count / variance_inflation)
            log_start, log_posterior = np.hstack(each(start.densities, in_chunks(points)))
    raise RuntimeError(f"The sampler did not reach the posterior in {_MAX_STAGES} stages. Narrow the priors.")


@dataclass(frozen=True)
class _Start:
    """The density at beta = 0: the prior, or mostly a `mixture` that was fitted to rough samples."""

    target: Target
    mixture: Mixture | None

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Points, and their `densities`."""
        from_prior = count if self.mixture is None else max(1, round(_PRIOR_SHARE * count))
        points = self.target.draw(from_prior, rng)
        if self.mixture is not None:
            points = np.concatenate([points, self.mixture.draw(count - from_prior, rng)])
        return points, *self.densities(points)

    def densities(self, points: Array) -> tuple[Array, Array]:
        """The log density of the start, and the log of prior times likelihood."""
        log_prior, log_likelihood = self.target.evaluate(points)
        if self.mixture is None:
            return np.maximum(log_prior, -1e300), log_prior + log_likelihood
        guided = np.log1p(-_PRIOR_SHARE) + self.mixture.log_density(points)
        return np.logaddexp(np.log(_PRIOR_SHARE) + log_prior, guided), log_prior + log_likelihood

    def tempered(self, beta: float, points: Array) -> Array:
        log_start, log_posterior = self.densities(points)
        return (1 - beta) * log_start + beta * log_posterior
