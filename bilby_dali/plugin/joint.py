"""bilby's `JointLikelihood` of DALI likelihoods, with or without ordinary ones, as the sampler sees it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bilby.core.likelihood import JointLikelihood, Likelihood
from bilby.core.prior import PriorDict

from ..core.arrays import Array, Parameters, Samples
from ..sampling.joint import JointProblem
from ..sampling.priors import VectorPrior, copy_priors, private_priors
from ..sampling.problem import Problem

_TRIALS = 3  # Rows at which a call on arrays must match single calls.


def problem_of(likelihood: Likelihood, priors: Any) -> Problem:
    """How to sample and check any likelihood that the `dali` sampler takes."""
    if isinstance(likelihood, JointLikelihood) and any(map(_is_ours, _flattened(likelihood))):
        return _joint_problem(likelihood, private_priors(priors))
    return Problem.of(likelihood, priors)


def _joint_problem(likelihood: JointLikelihood, priors: PriorDict) -> JointProblem:
    prior = VectorPrior(priors)
    members = list(_flattened(likelihood))
    parts = [Problem.of(part, _own_priors(part, priors)) for part in members if _is_ours(part)]
    if missing := sorted({key for part in parts for key in part.prior.keys} - set(prior.keys)):
        raise ValueError(f"The priors fix or leave out {', '.join(missing)}. Pass them to every part.")
    return JointProblem(parts, [_Ordinary(part, prior) for part in members if not _is_ours(part)], prior)


def _flattened(likelihood: Likelihood) -> Iterator[Likelihood]:
    if isinstance(likelihood, JointLikelihood):
        for part in likelihood.likelihoods:
            yield from _flattened(part)
    else:
        yield likelihood


def _is_ours(likelihood: Likelihood) -> bool:
    return hasattr(likelihood, "exact_log_likelihood_ratio") or hasattr(likelihood, "exact_log_likelihood")


def _own_priors(likelihood: Likelihood, priors: PriorDict) -> PriorDict:
    """Those of the joint priors that a part was built with."""
    known = getattr(likelihood, "priors", None) or getattr(likelihood, "fiducial_parameters", priors)
    own = copy_priors(priors)
    for key in priors.keys() - known.keys():
        del own[key]
    return own


class _Ordinary:
    """Any bilby likelihood on arrays: in one call if it proves to take them, and else point by point."""

    def __init__(self, likelihood: Likelihood, prior: VectorPrior) -> None:
        self._likelihood = likelihood
        self._fixed = prior.fixed
        trial = prior.as_samples(prior.draw(_TRIALS, np.random.default_rng(0)))
        expected = self._one_by_one(trial)
        try:
            found = self._at_once(trial)
            self._takes_arrays = found.shape == expected.shape and np.allclose(found, expected, rtol=1e-10)
        except Exception:  # It was written for single points, and may fail in any way.
            self._takes_arrays = False

    def __call__(self, samples: Samples) -> Array:
        return self._at_once(samples) if self._takes_arrays else self._one_by_one(samples)

    def _at_once(self, samples: Samples) -> Array:
        return np.asarray(self._likelihood.log_likelihood(parameters=self._fixed | samples), dtype=float)

    def _one_by_one(self, samples: Samples) -> Array:
        rows = (dict(zip(samples, row, strict=True)) for row in np.transpose(list(samples.values())).tolist())
        return np.array([self._likelihood.log_likelihood(parameters=self._fixed | row) for row in rows])

    def exact(self, parameters: Parameters) -> float:
        """The value at one point, by a plain call."""
        return float(self._likelihood.log_likelihood(parameters=dict(parameters)))
