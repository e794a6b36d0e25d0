"""A built all-parameter expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...core.arrays import Array, Parameters, Samples
from ...core.series import Series
from ..parameters.cosmology import Distances
from .chart import Chart, Coordinate, name_of
from .domain import Domain
from .sky import SkyFrames

_GUIDE_ROUNDS = 12
# The arrays of an expansion file, by prefix. Released names never change, and a new one needs a default.
_SCHEMA = {
    "": (
        "names",
        "basis",
        "factor",
        "data",
        "slopes",
        "slope_errors",
        "prior_root",
        "derivative_error",
        "calls",
    ),
    "sky_": ("detectors", "vertices", "baseline", "epoch", "clock"),
    "distances_": ("hubble_distance", "farthest", "by_redshift", "by_distance", "curvature"),
}


@dataclass(frozen=True, eq=False, repr=False)
class TaylorExpansion(Series):
    """The Taylor series of a gravitational-wave signal in the user's coordinates. It holds no generator.

    Parameters that the priors fix are held at the expansion point, whatever values are passed.
    """

    chart: Chart
    ranges: Array

    @property
    def point(self) -> dict[str, float]:
        """The expansion point, in the priors' names."""
        return dict(self.chart.point)

    @property
    def optimal_snr(self) -> float:
        """The network's optimal signal-to-noise ratio at the expansion point."""
        return float(np.linalg.norm(self.factor[:, 0]))

    def inner_products(self, parameters: Parameters) -> tuple[Any, Any]:
        """The complex ``<d|h>`` and the real ``<h|h>``, for scalars or arrays in the priors' names."""
        with_data, with_itself = self.products(self.chart(parameters))
        real, imaginary = with_data.T
        return real + 1j * imaginary, with_itself

    def draw_guide(self, count: int, rng: np.random.Generator) -> Samples:
        """Rough draws about the expansion point, inside the priors' ranges, in the priors' names."""
        domain = Domain(self.chart, self.ranges)
        parts = []
        found = 0
        shrink = 1.0
        for _ in range(_GUIDE_ROUNDS):
            parts.append(domain.samples(shrink * self.draw_offsets(2 * count, rng)))
            kept = len(parts[-1][self.chart.free[0]])
            found += kept
            if found >= count:
                break
            shrink *= 1.0 if kept > count / 8 else 0.7
        if not found:
            raise ValueError("The expansion point lies far outside the priors. Move it, or widen them.")
        return {
            key: np.resize(np.concatenate([part[key] for part in parts]), count) for key in self.chart.free
        }

    def to_arrays(self) -> dict[str, Array]:
        """Everything but the user's own functions, as arrays of numbers and of text."""
        chart = self.chart
        arrays = _unpack(self) | _unpack(chart.sky, "sky_")
        if chart.distances is not None:
            arrays |= _unpack(chart.distances, "distances_")
        return arrays | {
            "ranges": self.ranges,
            "point_names": np.array(list(chart.point)),
            "point_values": np.array(list(chart.point.values())),
            "free": np.array(chart.free),
            "periods": np.array(list(chart.periods.values())),
            "landmarks": _landmarks(chart, self.ranges),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], coordinates: Sequence[Coordinate]) -> Self:
        """The inverse of `to_arrays`, given the coordinates that the expansion was built with."""
        series = _pack(arrays)
        given = {name_of(coordinate): coordinate for coordinate in coordinates}
        if missing := [name for name in series["names"] if name not in given]:
            raise ValueError(
                f"The expansion was built with the coordinate {', '.join(missing)}. Pass it too."
            )
        chart = Chart(
            [given[name] for name in series["names"]],
            dict(zip(arrays["point_names"].tolist(), arrays["point_values"].tolist(), strict=True)),
            dict(zip(arrays["free"].tolist(), arrays["periods"].tolist(), strict=True)),
            SkyFrames(**_pack(arrays, "sky_")),
            Distances(**_pack(arrays, "distances_")) if "distances_farthest" in arrays else None,
        )
        ranges = np.array(arrays["ranges"])
        same = np.isclose(_landmarks(chart, ranges), arrays["landmarks"], rtol=1e-6, atol=0, equal_nan=True)
        if not same.all():
            changed = ", ".join(np.array(chart.names)[~same.all(axis=0)])
            raise ValueError(
                f"The function {changed} has changed since the expansion was built. Build it again."
            )
        return cls(**series, chart=chart, ranges=ranges)


def _landmarks(chart: Chart, ranges: Array) -> Array:
    """The coordinates' offsets at two places, by which a changed function is recognised."""
    with np.errstate(all="ignore"):
        return chart.from_shifts(dict(zip(chart.free, ranges[2:].T, strict=True)))


def _unpack(instance: Any, prefix: str = "") -> dict[str, Array]:
    return {prefix + name: np.asarray(getattr(instance, name)) for name in _SCHEMA[prefix]}


def _pack(arrays: Mapping[str, Array], prefix: str = "") -> dict[str, Any]:
    def restored(array: Array) -> Any:
        if array.ndim == 0:
            return array.item()
        return tuple(array.tolist()) if array.dtype.kind == "U" else np.array(array)

    return {
        name: restored(np.asarray(arrays[prefix + name]))
        for name in _SCHEMA[prefix]
        if prefix + name in arrays
    }
