"""The natural form as the `dali` sampler and the correction see it.

Marginalising saves our sampler nothing, so it samples every parameter and then drops the marginalised ones.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ...checking import seams
from ...checking.reasons import Reason
from ...checking.thresholds import STRAY_SHARE, WELL_OUTSIDE
from ...core.arrays import Array, Parameters, Samples
from ...sampling.priors import VectorPrior
from ...sampling.problem import Problem
from ..search.scan import FAINT_PEAK
from ..setup import Setup
from .expansion import Evaluator, NaturalExpansion
from .kernel import EXCESS, OVERLAP, POWER
from .pinned_time import PinnedTimeTarget, is_time_pinned
from .secondary_peaks import has_rival
from .target import NaturalTarget


class NaturalProblem(Problem):
    """A likelihood in the natural form, with that form's own sampling coordinates and guards.

    Parameters
    ----------
    likelihood
    priors : bilby.core.prior.PriorDict
        Those that are sampled, with any marginalised parameter fixed.
    setup : Setup
    expansion : NaturalExpansion
    evaluator : Evaluator
    """

    def __init__(
        self, likelihood: Any, priors: Any, setup: Setup, expansion: NaturalExpansion, evaluator: Evaluator
    ) -> None:
        super().__init__(likelihood, VectorPrior(priors, setup.parameter_map.with_distances))
        self._setup = setup
        self._expansion = expansion
        self._evaluator = evaluator

    def target(self, complete: bool = False) -> NaturalTarget:
        """The polynomial's posterior."""
        parameter_map = self._setup.parameter_map
        snrs = self._expansion.snrs
        is_pinned = len(snrs) > 1 and is_time_pinned(parameter_map)
        kind = PinnedTimeTarget if is_pinned else NaturalTarget
        target = kind(parameter_map, self._evaluator, snrs, reduced=not complete)
        target.has_rare_peaks = is_pinned or bool(snrs @ snrs / 2 <= FAINT_PEAK)
        return seams.NATURAL_TARGET(target)

    def pilot_samples(self, rng: np.random.Generator) -> Parameters:
        """The build's rough samples."""
        return self._expansion.named(self._expansion.pilot_samples)

    def finish(self) -> None:
        """Remove the calls of a slow model that the build kept."""
        for path in self._setup.resumable_files:
            with suppress(OSError):
                path.unlink()

    def reported(self, samples: Samples) -> Array:
        """The samples without the marginalised parameters, and with the jitter that their times imply."""
        return self._setup.reported(samples, self.prior)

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
        return self._excess(points) > WELL_OUTSIDE

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """Whether the samples, or a template that fits as well, lie beyond the patches."""
        reasons = list(self._expansion.failure_reasons)
        stray = np.mean(self._excess(points) > 0)
        if stray > STRAY_SHARE:
            reasons.append(Reason.BEYOND_EXPANSION(share=stray))
        if self._has_uncovered_peak():
            reasons.append(Reason.RIVAL_TEMPLATE())
        return reasons, 0

    def _has_uncovered_peak(self) -> bool:
        expansion = self._expansion
        at_pilot = self._evaluate(expansion.named(expansion.pilot_samples))
        peak = np.max(at_pilot[OVERLAP] - at_pilot[POWER] / 2)
        if not len(expansion.best_templates):
            return False
        excess = self._evaluate(expansion.named(expansion.best_templates))[EXCESS]
        return has_rival(expansion.template_scores, excess, peak)

    def _excess(self, points: Array) -> Array:
        """How far each row of the free parameters lies beyond its patch, in patch radii."""
        return self._evaluate(self.prior.fixed | self.prior.as_samples(points))[EXCESS]

    def _evaluate(self, samples: Parameters) -> Array:
        return self._evaluator(self._setup.parameter_map.columns(samples))
