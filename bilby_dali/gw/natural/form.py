"""A natural expansion, joined to the priors and the network that give its inputs meaning."""

from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...core.arrays import Array, Parameters, Samples
from ..parameters.parameter_map import TIME
from ..setup import Setup
from .detector_products import PolynomialProducts
from .expansion import Evaluator, NaturalExpansion
from .kernel import OVERLAP, POWER
from .problem import NaturalProblem

_NOTABLE_ERROR = 0.6  # in ln L; about where importance weights lose a third of the samples


class NaturalForm:
    """Evaluates a natural expansion at named parameters."""

    defers_to_exact = False

    def __init__(self, expansion: NaturalExpansion, setup: Setup) -> None:
        self.expansion = expansion
        self.setup = setup
        self.parameter_map = setup.parameter_map
        self.evaluator = Evaluator(expansion.layout, expansion.patches, setup.network, expansion.jitter)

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
        expansion = self.expansion
        return expansion.named(expansion.pilot_samples) if expansion.error > _NOTABLE_ERROR else None

    def truncated(self, order: int) -> "NaturalForm":
        """Refuse: the series is fitted, so a lower order is another fit."""
        raise ValueError("Only the all-parameter form can be truncated. Pass coordinates=[...].")

    def problem(self, likelihood: Any, priors: PriorDict) -> NaturalProblem:
        """How to sample and check `likelihood`, which evaluates this form, under `priors`."""
        return NaturalProblem(likelihood, priors, self.setup, self.expansion, self.evaluator)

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
