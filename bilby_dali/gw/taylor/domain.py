"""The way back from coordinates to parameters, and the bounds that the derivatives must keep to.

Bounds are simple only in the priors' parameters. A Taylor series is unchanged by a linear change of its
variables, so the derivatives are taken in the linear combinations of the coordinates that match those
parameters at the expansion point. We call them the aligned offsets. Newton's method then finds the
parameters for each, which is why no coordinate needs an inverse.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Array, Samples
from ...core.box import Box, central_interval
from ...core.circle import wrap
from ...core.directions import inverse
from ..parameters.names import MASS_SCALES, range_of
from .chart import Chart

_SIZES = (*MASS_SCALES, "luminosity_distance", "comoving_distance")
_SLOPE_STEP = 1e-5
_MAX_ITERATIONS = 60


def prior_ranges(chart: Chart, priors: Mapping[str, Any]) -> Array:
    """Each free parameter's minimum, maximum and central 68%, as shifts from the point. Shape (4, d)."""
    rows = [[priors[key].minimum, priors[key].maximum, *central_interval(priors[key])] for key in chart.free]
    return np.array(rows, dtype=float).T - [chart.point[key] for key in chart.free]


class Domain:
    """The neighbourhood of a chart's expansion point.

    Attributes
    ----------
    jacobian : ndarray, shape (d, d)
        Turns aligned offsets into offsets in the coordinates.
    box : Box
        The limits on aligned offsets.
    """

    def __init__(self, chart: Chart, ranges: Array) -> None:
        self._chart = chart
        self._ranges = ranges
        self._point = np.array([chart.point[key] for key in chart.free])
        physical = np.array([range_of(key) for key in chart.free]).T - self._point
        for key, below, above in zip(chart.free, *physical, strict=True):
            if below > 0 or above < 0:
                raise ValueError(f"{key} = {chart.point[key]} at the expansion point is not physical.")
        periodic = np.array([chart.periods[key] > 0 for key in chart.free])
        self._lower = np.where(periodic, -np.inf, np.minimum(np.maximum(ranges[0], physical[0]), 0))
        self._upper = np.where(periodic, np.inf, np.maximum(np.minimum(ranges[1], physical[1]), 0))
        widths = (ranges[3] - ranges[2]) / 2
        is_size = np.isin([key.removesuffix("_source") for key in chart.free], _SIZES) & (self._point > 0)
        self._scales = np.where(is_size, np.minimum(widths, self._point), widths)
        self._is_identity = set(chart.names) == set(chart.free)
        self._masses = self._order_masses(widths)
        self.jacobian = self._slopes(np.zeros((1, len(chart.free))))[1][0]
        self._check_span()
        if self._is_identity and self._masses is None:
            self.jacobian = np.equal.outer(chart.names, chart.free).astype(float)
            self.box = Box(self._lower, self._upper, widths)
        else:
            self._is_identity = False
            self.box = self._aligned_box(widths)

    def shifts(self, aligned: Array) -> tuple[Array, Array]:
        """The free parameters' shifts at aligned offsets of shape (n, d), and which of them exist."""
        if self._is_identity:
            return aligned, np.all((aligned >= self._lower) & (aligned <= self._upper), axis=1)
        targets = aligned @ self.jacobian.T
        tolerance = 1e-13 * (np.abs(self._chart.origin) + np.abs(self.jacobian) @ self._scales)
        reach = self._scales
        variables = np.clip(
            aligned, np.maximum(0.9 * self._lower, -reach), np.minimum(0.9 * self._upper, reach)
        )
        solved = np.zeros(len(aligned), dtype=bool)
        active = np.arange(len(aligned))
        for _ in range(_MAX_ITERATIONS):
            values, slopes = self._slopes(variables[active])
            misses = targets[active] - values
            close = np.all(np.abs(misses) <= tolerance + 1e-13 * np.abs(targets[active]), axis=1)
            usable = np.isfinite(slopes.sum(axis=(1, 2)))
            usable[usable] = np.linalg.det(slopes[usable] * self._scales / tolerance[:, None] * 1e-13) != 0
            # One more step after convergence takes the error down to rounding.
            moves = np.zeros_like(misses)
            moves[usable] = np.linalg.solve(slopes[usable], misses[usable, :, None])[..., 0]
            here = variables[active]
            variables[active] += np.clip(moves, 0.9 * (self._lower - here), 0.9 * (self._upper - here))
            solved[active[close]] = True
            active = active[usable & ~close]
            if not len(active):
                break
        return self._as_shifts(variables), solved

    def samples(self, offsets: Array) -> Samples:
        """The parameters for those offsets in the coordinates that lie inside the priors' ranges."""
        shifts, solved = self.shifts(offsets @ inverse(self.jacobian).T)
        for index, period in enumerate(self._chart.periods.values()):
            if period and np.isfinite(start := self._ranges[0, index]):
                shifts[:, index] = wrap(shifts[:, index], start, period)
        solved &= np.all((shifts >= self._ranges[0]) & (shifts <= self._ranges[1]), axis=1)
        return dict(zip(self._chart.free, (self._point + shifts[solved]).T, strict=True))

    def _order_masses(self, widths: Array) -> tuple[int, int] | None:
        """If both masses are free, swap the lighter for their ratio, so that equal mass is a simple bound."""
        free = self._chart.free
        for frame in ("", "_source"):
            if f"mass_1{frame}" in free and f"mass_2{frame}" in free:
                first = free.index(f"mass_1{frame}")
                second = free.index(f"mass_2{frame}")
                heavy, light = self._point[[first, second]]
                if light <= heavy:
                    # The variable is the lighter mass that would give the ratio at the point's heavier one.
                    self._lower[second] = -light
                    self._upper[second] = heavy - light
                    self._scales[second] = min(widths[second], light)
                    return first, second
        return None

    def _as_shifts(self, variables: Array) -> Array:
        if self._masses is None:
            return variables
        first, second = self._masses
        shifts = variables.copy()
        shifts[:, second] += (self._point[second] + variables[:, second]) * (
            variables[:, first] / self._point[first]
        )
        return shifts

    def _offsets(self, variables: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._chart.from_shifts(
                dict(zip(self._chart.free, self._as_shifts(variables).T, strict=True))
            )

    def _slopes(self, variables: Array) -> tuple[Array, Array]:
        """The offsets at each row, and their Jacobians from a small step away from the nearer bound."""
        count, size = variables.shape
        steps = (
            _SLOPE_STEP * self._scales * np.where(self._upper - variables >= variables - self._lower, 1, -1)
        )
        moved = variables[:, None, :] + steps[:, None, :] * np.eye(size + 1, size, -1)
        values = self._offsets(moved.reshape(-1, size)).reshape(count, size + 1, -1)
        return values[:, 0], np.swapaxes((values[:, 1:] - values[:, :1]) / steps[:, :, None], 1, 2)

    def _check_span(self) -> None:
        names = np.array(self._chart.names)
        free = np.array(self._chart.free)
        # Judged a little way inside, since a coordinate such as eta is stationary on its bound.
        inward = np.where(self._upper >= -self._lower, 0.1, -0.1) * self._scales
        inside = inward * np.linspace(0.5, 1, len(free))
        steps = np.diag(1e-4 * self._scales)
        slopes = (self._offsets(inside + steps) - self._offsets(inside - steps)).T
        if not np.isfinite(slopes).all() or not np.isfinite(self.jacobian).all():
            raise ValueError("The coordinates are not finite beside the expansion point. Choose others.")
        norms = np.linalg.norm(slopes, axis=1, keepdims=True)
        left, values, right = np.linalg.svd(slopes / np.where(norms > 0, norms, 1))
        rank = int(np.sum(values > 1e-7))
        if rank < len(free):
            missing = ", ".join(free[np.linalg.norm(right[rank:], axis=0) > 1e-3])
            raise ValueError(
                f"The coordinates do not determine the free parameter {missing}. Add {len(free) - rank} more "
                "to coordinates, or fix as many in the priors."
            )
        if rank < len(names):
            spare = ", ".join(names[np.linalg.norm(left[:, rank:], axis=1) > 1e-3])
            raise ValueError(f"The coordinates {spare} are not independent. Remove {len(names) - rank}.")

    def _aligned_box(self, widths: Array) -> Box:
        """Follow each variable's axis to its bounds, since a coordinate such as eta is far from linear."""
        dual = inverse(self.jacobian)

        def along_axes(distances: Array) -> Array:
            finite = np.isfinite(distances)
            with np.errstate(all="ignore"):
                found = np.einsum("ij,ij->i", dual, self._offsets(np.diag(np.where(finite, distances, 0))))
                return np.where(finite & np.isfinite(found) & (found * distances > 0), found, distances)

        low = np.maximum(-widths, 0.5 * self._lower)
        high = np.minimum(widths, 0.5 * self._upper)
        stretch = (along_axes(high) - along_axes(low)) / (high - low)
        return Box(along_axes(self._lower), along_axes(self._upper), stretch * widths)
