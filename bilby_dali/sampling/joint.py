"""The joint posterior of several likelihoods, of which at least one is a DALI likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import Any, Protocol

import numpy as np

from ..checking.thresholds import HEAVY_TAIL
from ..core.arrays import Array, Parameters, Samples
from ..core.digest import digest
from .posterior import Allowance, Posterior
from .priors import VectorPrior
from .problem import PILOT_SIZE, Problem
from .reach import Ration
from .target import ProductTarget, Target
from .weights import log_mean, log_mean_variance, pareto_k, resample, size_after_resampling

# For a part with its own sampler: how many more samples it draws, and the share of the count that the other
# parts' weights must leave effective. Below that, the product is sampled afresh, which is much slower.
_SURPLUS = 4
_LEAST_SHARE = 0.2


class Factor(Protocol):
    """A likelihood that needs no approximation."""

    def __call__(self, samples: Samples) -> Array:
        """The log likelihood at arrays of points."""

    def exact(self, parameters: Parameters) -> float:
        """The same at one point."""


class _Sum:
    """The joint log likelihood, shaped like a DALI likelihood."""

    def __init__(self, parts: list[Problem], ordinary: Sequence[Factor], keys: list[str]) -> None:
        self.parts = parts
        self.ordinary = ordinary
        self._keys = keys
        self.noise = sum(part.likelihood.noise_log_likelihood() for part in parts if part.is_ratio)

    def beyond_first(self, samples: Parameters) -> Array:
        """All but what the first part's own problem gives."""
        free = {key: np.asarray(samples[key]) for key in self._keys}
        total = np.full(len(free[self._keys[0]]), self.noise, dtype=float)
        total += sum(part.approximate(part.prior.as_points(free)) for part in self.parts[1:])
        return total + sum(other(free) for other in self.ordinary)

    def log_likelihood_batch(self, samples: Parameters) -> Array:
        first = self.parts[0]
        return first.approximate(first.prior.as_points(samples)) + self.beyond_first(samples)

    def exact_log_likelihood(self, parameters: Parameters) -> float:
        ours = sum(part.exact(part.prior.as_points(parameters)).item() for part in self.parts)
        return self.noise + ours + sum(other.exact(parameters) for other in self.ordinary)


class _Tilted(Target):
    """A target in its own coordinates, times a further factor of the likelihood."""

    def __init__(self, main: Target, prior: VectorPrior, factor: Callable[[Samples], Array]) -> None:
        self._main = main
        self.prior = prior
        self._factor = factor
        self.lower = main.lower
        self.upper = main.upper
        self.periodic = main.periodic
        self.blocks = main.blocks
        self._unused = np.random.default_rng(0)  # A complete target draws nothing.

    def _evaluate_within_bounds(self, points: Array) -> tuple[Array, Array]:
        log_prior, log_likelihood = self._main.evaluate(points)
        if (allowed := np.isfinite(log_prior)).any():
            log_likelihood[allowed] += self._factor(self._main.to_parameters(points[allowed], self._unused))
        return log_prior, log_likelihood

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._main.draw(count, rng)

    def from_parameters(self, samples: Parameters) -> Array:
        return self._main.from_parameters(samples)

    def to_parameters(self, points: Array, rng: np.random.Generator) -> Samples:
        return self._main.to_parameters(points, rng)

    def own_moves(self, population: Array) -> list[Any]:
        return self._main.own_moves(population)


class JointProblem(Problem):
    """A product of likelihoods, sampled in the coordinates of the DALI part that has most parameters.

    Parameters
    ----------
    parts : list of Problem
        The DALI likelihoods, each with its own priors.
    ordinary : sequence of Factor
        Any other likelihoods.
    prior : VectorPrior
        Of all the parameters.
    """

    fall_back = "Narrow the priors, or use the exact likelihoods with dynesty."

    def __init__(self, parts: list[Problem], ordinary: Sequence[Factor], prior: VectorPrior) -> None:
        parts = sorted(parts, key=lambda part: -len(part.prior.keys))
        priors = prior.priors
        self._sum = _Sum(parts, ordinary, prior.keys)
        self._first = parts[0]
        super().__init__(self._sum, prior)
        self.omitted_physics = " ".join(dict.fromkeys(filter(None, (p.omitted_physics for p in parts))))
        self.timings = {step: sum(p.timings.get(step, 0.0) for p in parts) for step in ("search", "build")}
        if not ordinary and all(part.digest for part in parts):
            self.digest = digest({str(index): part.digest for index, part in enumerate(parts)})
        self.audit_ration = Ration(*np.min([astuple(part.audit_ration) for part in parts], axis=0).tolist())
        rest = {key: priors[key] for key in priors if key not in self._first.prior.priors}
        is_apart = not any(getattr(item, "required_variables", None) for item in rest.values())
        self._extra = VectorPrior(rest) if is_apart else None
        has_constraints = self._extra and len(rest) > len(self._extra.keys) + len(self._extra.fixed)
        self._has_own_sampler = type(self._first).sample is not Problem.sample
        # Otherwise the priors do not split into the first part's and the rest, or it has no coordinates.
        self._tilts = is_apart and not has_constraints and not self._has_own_sampler

    def sample(self, count: int, rng: np.random.Generator, allowance: Allowance) -> Posterior:
        """Weigh the samples of a part that has its own sampler, if that is enough. Else sample the sum."""
        allowance = replace(allowance, npool=1, may_correct=False)  # An ordinary part may not suit threads.
        if self._has_own_sampler and len(self._first.prior.priors) == len(self.prior.priors):
            alone = self._first.sample(_SURPLUS * count, rng, allowance)
            points = self.prior.as_points(self._first.prior.as_samples(alone.points))
            weights = np.nan_to_num(self._sum.beyond_first(self.prior.as_samples(points)), nan=-np.inf)
            chosen = resample(weights, len(points), rng)
            size = min(size_after_resampling(chosen) * alone.effective_size / len(points), count)
            if size > _LEAST_SHARE * count and pareto_k(weights) < HEAVY_TAIL:
                chosen = chosen[:count]
                inflation = len(points) / alone.effective_size
                variance = alone.log_evidence_err**2 + inflation * log_mean_variance(weights)
                return replace(
                    alone,
                    points=points[chosen],
                    log_likelihood=(alone.log_likelihood + weights)[chosen],
                    columns={},  # They are the first part's alone.
                    log_evidence=alone.log_evidence + log_mean(weights),
                    log_evidence_err=variance**0.5,
                    effective_size=1 / (1 / size + 1 / count - 1 / len(points)),
                )
        return super().sample(count, rng, allowance)

    def target(self, complete: bool = False) -> Target:
        """The joint posterior. It is always complete, since another part may depend on any parameter."""
        if not self._tilts:
            return super().target()
        main = self._first.target(complete=True)
        if self._extra and self._extra.keys:
            main = ProductTarget(main, self._extra)
        return _Tilted(main, self.prior, lambda samples: self._sum.beyond_first(self._named(samples)))

    def pilot_samples(self, rng: np.random.Generator) -> Parameters | None:
        """The first part's, with other parameters from their priors."""
        first = self._first
        if self._tilts:
            rough = first.pilot_samples(rng)
            if rough is None:
                return None
            samples = dict(rough)
        else:
            samples = first.prior.as_samples(first.sample(PILOT_SIZE, rng, Allowance()).points)
        return self.prior.as_samples(self.prior.draw(len(next(iter(samples.values()))), rng)) | samples

    def _named(self, samples: Samples) -> Samples:
        return samples | self._first.prior.as_samples(self._first.reported(samples))

    def reported(self, samples: Samples) -> Array:
        """The samples as rows of the joint priors' free parameters."""
        return self.prior.as_points(self._named(samples) if self._tilts else samples)

    def log_prior_as_drawn(self, points: Array) -> Array:
        """The joint priors' density, changed as the first part's sampler changes that of its own."""
        density = self.prior.log_density(points)
        if self._tilts or self._has_own_sampler:
            first = self._first
            inside = np.isfinite(density)
            own = first.prior.as_points(self.prior.as_samples(points[inside]))
            if len(own):
                density[inside] += first.log_prior_as_drawn(own) - first.prior.log_density(own)
        return density

    def has_weight(self, points: Array, rng: np.random.Generator) -> Array:
        """Whether the first part's sampler, or else the sampler of the sum, gives each row any weight."""
        if not (self._tilts or self._has_own_sampler):
            return super().has_weight(points, rng)
        return self._first.has_weight(self._first.prior.as_points(self.prior.as_samples(points)), rng)

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """What every part says against the samples."""
        samples = self.prior.as_samples(points)
        found = [part.failure_reasons(part.prior.as_points(samples)) for part in self._sum.parts]
        return [reason for reasons, _ in found for reason in reasons], sum(calls for _, calls in found)

    def data_faults(self, posterior: Posterior) -> list[str]:
        """What every part's residual says against its data."""
        samples = self.prior.as_samples(posterior.points)
        reasons = []
        for part in self._sum.parts:
            reasons += part.data_faults(replace(posterior, points=part.prior.as_points(samples), columns={}))
        return reasons

    def missed_modes(self, posterior: Posterior, rng: np.random.Generator) -> tuple[list[str], int]:
        """Whether a part that can miss peaks does so alone. The other parts might favour such a peak."""
        found = [
            part.missed_modes(part.sample(PILOT_SIZE, rng, Allowance()), rng)
            for part in self._sum.parts
            if type(part).missed_modes is not Problem.missed_modes
        ]
        return [reason for reasons, _ in found for reason in reasons], sum(calls for _, calls in found)
