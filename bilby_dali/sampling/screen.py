"""What the priors rule out from some of the parameters alone."""

from collections.abc import Collection

import numpy as np

from ..core.arrays import Array
from .priors import VectorPrior


class Screen:
    """Rejects points that no values of the other parameters could bring inside the priors.

    It applies only those priors and constraints that do not involve the others. So it never rejects a point
    that the priors allow, and whatever it lets through is left to the weights.

    Parameters
    ----------
    prior : VectorPrior
    known : collection of str
        The parameters whose values are known. The other columns of a point hold any values from the prior.
    survey : ndarray, shape (points, keys)
        Draws from the prior, which show what each constraint depends on.
    """

    def __init__(self, prior: VectorPrior, known: Collection[str], survey: Array) -> None:
        self._prior = prior
        unknown = [key for key in prior.keys if key not in known]
        self._constraints = set(prior.constraints) - set(prior.constraints_on(unknown, survey))
        own = set(known)
        while dependent := {key for key in own if not prior.inputs_of(key) <= own | prior.fixed.keys()}:
            own -= dependent
        kept = [*prior.fixed, *(key for key in prior.keys if key in own)]
        self._own = VectorPrior({key: prior.priors[key] for key in kept})
        self._columns = [prior.keys.index(key) for key in self._own.keys]

    def __call__(self, points: Array) -> Array:
        """Whether each row of the free parameters may be inside the priors."""
        passed = np.ones(len(points), dtype=bool)
        if self._columns:
            passed = np.isfinite(self._own.log_density(points[:, self._columns]))
        if self._constraints and passed.any():
            rows = np.flatnonzero(passed)
            derived = self._prior.derived(points[rows])
            for key in self._constraints & derived.keys():
                passed[rows] &= np.asarray(self._prior.constraints[key].prob(derived[key]), dtype=bool)
        return passed
