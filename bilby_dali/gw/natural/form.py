"""A natural expansion, joined to the priors and the network that give its inputs meaning."""

from typing import Any

import numpy as np

from ...core.arrays import Array, Parameters, Samples
from .expansion import Evaluator, NaturalExpansion
from .kernel import EXCESS, OVERLAP, POWER
from .network import Network
from .parameters import TIME, ParameterMap
from .target import NaturalTarget

_STRAY_SHARE = 0.01
_RIVAL_DEPTH = 4.0  # How near the posterior's peak, in ln L, a template must come to be a rival.


class NaturalForm:
    """Evaluates a natural expansion at named parameters."""

    def __init__(self, expansion: NaturalExpansion, parameter_map: ParameterMap, network: Network) -> None:
        self.expansion, self.parameter_map = expansion, parameter_map
        self.evaluator = Evaluator(expansion.layout, expansion.patches, network)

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

    def target(self, complete: bool = False) -> NaturalTarget:
        """The posterior in sampling coordinates."""
        return NaturalTarget(self.parameter_map, self.evaluator, self.expansion.snrs, reduced=not complete)

    def _named(self, rows: Array) -> Samples:
        return dict(zip(self.expansion.keys, rows.T, strict=True))

    @property
    def guide(self) -> Samples:
        """The build's rough posterior samples, the most likely first."""
        return self._named(self.expansion.guide)

    def doubts(self, samples: Parameters) -> list[str]:
        """Reasons to think that the posterior reaches beyond the patches."""
        doubts = list(self.expansion.doubts)
        stray = np.mean(self._excess(samples) > 0)
        if stray > _STRAY_SHARE:
            doubts.append(f"{stray:.0%} of the samples press beyond the region that was expanded")
        if len(self.rivals()):
            doubts.append(
                "a template outside the region that was expanded fits the data as well as any inside"
            )
        return doubts

    def rivals(self) -> Array:
        """The templates that lie beyond the patches, yet fit the data about as well as the posterior."""
        overlap, power = self.inner_products(self.guide)
        floor = np.max(overlap.real - power / 2) - _RIVAL_DEPTH
        good = self.expansion.probes[self.expansion.probe_scores > floor]
        return good[self._excess(self._named(good)) > 0.25] if len(good) else good

    def _excess(self, samples: Parameters) -> Array:
        return self.evaluator(self.parameter_map.columns(samples))[EXCESS]
