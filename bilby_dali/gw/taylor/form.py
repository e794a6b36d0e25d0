"""An all-parameter expansion, joined to the priors that give its inputs meaning."""

from typing import Any

import numpy as np

from ...core.arrays import Parameters
from .expansion import TaylorExpansion

_DISTANCE = "luminosity_distance"


class TaylorForm:
    """Evaluates an all-parameter expansion, and refuses a change in what it holds fixed.

    Parameters
    ----------
    expansion : TaylorExpansion
    fixed : dict
        The parameters that the priors fix. Marginalised ones are not among them.
    over_distance : bool
        Whether distance is marginalised, and so scales the signal outside the series.
    """

    def __init__(self, expansion: TaylorExpansion, fixed: Parameters, over_distance: bool) -> None:
        self.expansion, self.fixed, self.over_distance = expansion, fixed, over_distance
        self._distance = expansion.point.get(_DISTANCE)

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
        if self.over_distance:
            gain = self._distance / parameters[_DISTANCE]
            return overlap * gain, power * gain**2
        return overlap, power
