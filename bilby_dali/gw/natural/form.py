"""A natural expansion, joined to the priors and the network that give its inputs meaning."""

from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...checking import seams
from ...checking.reasons import Reason
from ...core.arrays import Array, Parameters, Samples
from ..parameters.parameter_map import TIME
from ..setup import Setup
from .detector_products import PolynomialProducts
from .expansion import Evaluator, NaturalExpansion
from .kernel import EXCESS, OVERLAP, POWER
from .problem import NaturalProblem
from .target import NaturalTarget

_NOTABLE_ERROR = 0.6  # in ln L; about where importance weights lose a third of the samples
_STRAY_SHARE = 0.01  # A choice: a sound build leaves none outside, and 1% is too few to move a 90% interval.
# How near the posterior's peak, in ln L, a template must come to be a rival. A mode as wide as the
# posterior would then hold 2% of the mass.
_RIVAL_DEPTH = 4.0
_WELL_OUTSIDE = 0.25  # In a patch's radii. A choice: the signal has faded by 6% there.


class NaturalForm:
    """Evaluates a natural expansion at named parameters."""

    defers_to_exact = False

    def __init__(self, expansion: NaturalExpansion, setup: Setup) -> None:
        self.expansion = expansion
        self.setup = setup
        self.parameter_map = setup.parameter_map
        self.evaluator = Evaluator(expansion.layout, expansion.patches, setup.network)

    @property
    def omitted_physics(self) -> list[str]:
        """Nothing: a set-up with precession or calibration takes another form."""
        return []

    @property
    def build_failures(self) -> tuple[str, ...]:
        """Why the patches may miss part of the posterior."""
        return self.expansion.failure_reasons

    @property
    def inexact_samples(self) -> Samples | None:
        """The pilot samples, if the polynomial is not accurate there."""
        return self.pilot_samples if self.expansion.error > _NOTABLE_ERROR else None

    def truncated(self, order: int) -> "NaturalForm":
        """Refuse: the series is fitted, so a lower order is another fit."""
        raise ValueError("Only the all-parameter form can be truncated. Pass coordinates=[...].")

    def problem(self, likelihood: Any, priors: PriorDict) -> NaturalProblem:
        """How to sample and check `likelihood`, which evaluates this form, under `priors`."""
        return NaturalProblem(likelihood, priors, self)

    def log_likelihood_ratio(self, parameters: Parameters) -> float:
        """The value at one point, with nothing marginalised."""
        out = self.evaluator(self.parameter_map.column(parameters))
        return out.item(OVERLAP) - out.item(POWER) / 2

    def inner_products(self, parameters: Parameters) -> tuple[Array, Array]:
        """Complex (d|h) and real (h|h) for arrays of points."""
        out = self.evaluator(self.parameter_map.columns(parameters, check=True))
        return out[OVERLAP] + 1j * out[OVERLAP + 1], out[POWER]

    def time_series(self, parameters: Parameters, first: Any, steps: int, step: float) -> tuple[Array, Array]:
        """(d|h), shape (n, steps), at times from `first` s after the reference time, and (h|h)."""
        parameter_map = self.parameter_map
        columns = parameter_map.columns(
            {**parameters, parameter_map.time_key: parameter_map.reference_time}, True
        )
        columns[TIME] = first
        out = self.evaluator(columns, 0, steps, step)
        return np.ascontiguousarray(out[OVERLAP:].T).view(complex), out[POWER]

    def product_source(self) -> PolynomialProducts:
        """What gives each detector's inner products from the polynomial."""
        return PolynomialProducts(self.expansion, self.setup)

    def target(self, complete: bool = False) -> NaturalTarget:
        """The posterior in sampling coordinates."""
        target = NaturalTarget(self.parameter_map, self.evaluator, self.expansion.snrs, reduced=not complete)
        return seams.NATURAL_TARGET(target)

    def _named(self, rows: Array) -> Samples:
        return dict(zip(self.expansion.keys, rows.T, strict=True))

    @property
    def pilot_samples(self) -> Samples:
        """The build's rough posterior samples, the most likely first."""
        return self._named(self.expansion.pilot_samples)

    def failure_reasons(self, samples: Parameters) -> list[str]:
        """Reasons to think that the posterior reaches beyond the patches."""
        failure_reasons = list(self.expansion.failure_reasons)
        stray = np.mean(self._excess(samples) > 0)
        if stray > _STRAY_SHARE:
            failure_reasons.append(Reason.BEYOND_EXPANSION(share=stray))
        if len(self.uncovered_templates()):
            failure_reasons.append(Reason.RIVAL_TEMPLATE())
        return failure_reasons

    def uncovered_templates(self) -> Array:
        """The templates that lie beyond the patches, yet fit the data about as well as the posterior."""
        overlap, power = self.inner_products(self.pilot_samples)
        floor = np.max(overlap.real - power / 2) - _RIVAL_DEPTH
        good = self.expansion.best_templates[self.expansion.template_scores > floor]
        return good[self._excess(self._named(good)) > _WELL_OUTSIDE] if len(good) else good

    def is_well_outside(self, samples: Parameters) -> Array:
        """Whether each point is far enough beyond the patches for its signal to fade."""
        return self._excess(samples) > _WELL_OUTSIDE

    def _excess(self, samples: Parameters) -> Array:
        return self.evaluator(self.parameter_map.columns(samples))[EXCESS]
