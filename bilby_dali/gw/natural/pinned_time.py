"""The natural form's posterior when the time at the geocentre is fixed, or nearly so.

That time then measures the sky as a third detector would. Two detectors' ring breaks into two peaks, which
are mirror images in the plane of the baseline and the geocentre, and whose best orientations are unrelated.
"""

import numpy as np

from ...core.arrays import Array
from ...sampling.target import Move
from ..parameters.names import INCLINATIONS
from ..parameters.parameter_map import ParameterMap
from .target import NaturalTarget

_EARTH_CROSSING = 0.043  # s; a narrower prior on the time can cut the ring in two


def is_time_pinned(parameter_map: ParameterMap) -> bool:
    """Whether the sky is free, and the prior on the time is narrow enough to split its posterior."""
    is_sky_free = set(parameter_map.sky_keys) <= set(parameter_map.prior.keys)
    return bool(is_sky_free and np.ptp(parameter_map.time_range) < _EARTH_CROSSING)


class PinnedTimeTarget(NaturalTarget):
    """A `NaturalTarget` with a jump between those two peaks."""

    def own_moves(self, population: Array) -> list[Move]:
        """The usual moves, and that jump."""
        return [*super().own_moves(population), self._jump_across_ring]

    def _jump_across_ring(self, points: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Move to the mirror image, or anywhere on the ring, with any inclination and polarisation."""
        proposed = points.copy()
        longitude = self._index[self._map.sky_keys[0]]
        redrawn = [self._index[key] for key in (*INCLINATIONS, "psi") if key in self._index]
        for column in (longitude, *redrawn):
            if np.isfinite(self.upper[column] - self.lower[column]):
                proposed[:, column] = rng.uniform(self.lower[column], self.upper[column], len(points))
        if self._has_sky:  # The geocentre is then at a longitude of -pi / 2.
            mirrored = rng.random(len(points)) < 0.8
            proposed[mirrored, longitude] = np.pi - points[mirrored, longitude]
        return self.wrap(proposed), 0.0
