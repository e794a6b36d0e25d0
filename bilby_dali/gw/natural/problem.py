"""The natural form as the `dali` sampler and the correction see it.

Marginalising saves our sampler nothing, so it samples every parameter and then drops the marginalised ones.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array, Parameters, Samples
from ...sampling.priors import VectorPrior
from ...sampling.problem import Problem
from ...sampling.target import Target

if TYPE_CHECKING:
    from .form import NaturalForm


class NaturalProblem(Problem):
    """A likelihood in the natural form, with that form's own sampling coordinates.

    Parameters
    ----------
    likelihood
    priors : bilby.core.prior.PriorDict
        Those that are sampled, with any marginalised parameter fixed.
    form : NaturalForm
    """

    def __init__(self, likelihood: Any, priors: Any, form: "NaturalForm") -> None:
        super().__init__(likelihood, VectorPrior(priors, form.parameter_map.with_distances))
        self._form = form

    def target(self, complete: bool = False) -> Target:
        """The polynomial's posterior."""
        return self._form.target(complete)

    def pilot_samples(self, rng: np.random.Generator) -> Parameters:
        """The build's rough samples."""
        return self._form.pilot_samples

    def reported(self, samples: Samples) -> Array:
        """The samples without the marginalised parameters, and with the jitter that their times imply."""
        return self._form.setup.reported(samples, self.prior)

    def log_prior_as_drawn(self, points: Array) -> Array:
        """See `Problem`, and `_is_left_out`."""
        return np.where(
            self._is_left_out(points), self.prior.log_density(points), super().log_prior_as_drawn(points)
        )

    def has_weight(self, points: Array, rng: np.random.Generator) -> Array:
        """See `Problem`, and `_is_left_out`."""
        return self._is_left_out(points) | super().has_weight(points, rng)

    def _is_left_out(self, points: Array) -> Array:
        """Whether each row is so far beyond the patches that the polynomial does not claim to hold there.

        Such a point is no hole. The scan of the whole prior found nothing there, and `failure_reasons` holds
        the patches to that scan.
        """
        return self._form.is_well_outside(self.prior.fixed | self.prior.as_samples(points))

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """Whether the samples, or a rival template, lie beyond the patches."""
        return self._form.failure_reasons(self.prior.fixed | self.prior.as_samples(points)), 0
