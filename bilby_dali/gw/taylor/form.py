"""An all-parameter expansion, joined to the priors that give its inputs meaning."""

from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...core.arrays import Array, Parameters
from ...sampling.priors import VectorPrior
from ...sampling.problem import omission
from .expansion import TaylorExpansion
from .problem import PilotRun, TaylorProblem

_DISTANCE = "luminosity_distance"


class TaylorForm:
    """Evaluates an all-parameter expansion, and refuses a change in what it holds fixed.

    Parameters
    ----------
    expansion : TaylorExpansion
    fixed : dict
        The parameters that the priors fix. Marginalised ones are not among them.
    marginalised : frozenset of str
        As in `Setup`. Distance then scales the signal outside the series.
    pilot_run : callable, optional
        Draws rough samples of the whole posterior, in which the check looks for other modes.
    """

    build_failures = ()
    inexact_samples = None
    defers_to_exact = False

    def __init__(
        self,
        expansion: TaylorExpansion,
        fixed: Parameters,
        marginalised: frozenset[str] = frozenset(),
        pilot_run: PilotRun | None = None,
    ) -> None:
        self.expansion = expansion
        self.fixed = fixed
        self.marginalised = marginalised
        self._pilot_run = pilot_run
        self.omitted_physics = ["calibration"] * ("calibration" in marginalised)
        self._distance = expansion.point.get(_DISTANCE)

    def log_likelihood_ratio(self, parameters: Parameters) -> float:
        """The value at one point, with nothing marginalised."""
        overlap, power = self.inner_products(parameters)
        return np.asarray(overlap.real - power / 2).item()

    def time_series(self, parameters: Parameters, first: Any, steps: int, step: float) -> tuple[Array, Array]:
        """Refuse: time is one of the series' coordinates."""
        raise NotImplementedError("The all-parameter form cannot marginalise time.")

    def product_source(self) -> None:
        """Nothing: the series holds only the sum over detectors."""

    def truncated(self, order: int) -> "TaylorForm":
        """The same form at a lower order."""
        return TaylorForm(self.expansion.truncated(order), self.fixed, self.marginalised, self._pilot_run)

    def problem(self, likelihood: Any, priors: PriorDict) -> TaylorProblem:
        """How to sample and check `likelihood`, which evaluates this form, under `priors`."""
        problem = TaylorProblem(
            likelihood, VectorPrior(priors), self.expansion, "phase" in self.marginalised, self._pilot_run
        )
        problem.omitted_physics = omission(self.omitted_physics)
        return problem

    def inner_products(self, parameters: Parameters) -> tuple[Any, Any]:
        """Complex (d|h) and real (h|h), for scalars or arrays."""
        for key, value in self.fixed.items():
            given = parameters.get(key, value)
            if given is not value and np.max(np.abs(given - value)) > 1e-14 * max(abs(value), 1):
                raise ValueError(
                    f"{key} was fixed when the expansion was built, and now differs. "
                    "Build the likelihood with the priors that you sample."
                )
        overlap, power = self.expansion.inner_products(parameters)
        if "distance" in self.marginalised:
            gain = self._distance / parameters[_DISTANCE]
            return overlap * gain, power * gain**2
        return overlap, power
