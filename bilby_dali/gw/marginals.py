"""The likelihood summed over phase, distance and time, from the two inner products.

bilby interpolates the sum over distance from a table that takes minutes to fill. The integrand is a
Gaussian in inverse distance, so a quadrature placed on it needs no table.
"""

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_DEPTH = 40.0  # How far below its peak, in ln L, an integrand is followed.
NO_DISTANCE = np.empty((2, 0))


def distance_table(distances: Array, density: Array) -> Array:
    """Evenly spaced distances in Mpc and their normalised prior density, as two rows."""
    return np.array([distances, density / np.trapezoid(density, distances)])


@compiled
def _log_i0(x: float) -> float:
    """The log of the modified Bessel function of order 0, to 1e-7."""
    if x > 15:
        y = 1 / (8 * x)
        return x + np.log((1 + y * (1 + y * (4.5 + y * (37.5 + y * 459.375)))) / np.sqrt(2 * np.pi * x))
    total = term = 1.0
    for k in range(1, 8 + int(1.3 * x)):
        term *= (x / (2 * k)) ** 2
        total += term
    return np.log(total)


@compiled
def _at_distance(overlap: float, power: float, distance: float, over_phase: bool) -> float:
    overlap /= distance
    return (_log_i0(overlap) if over_phase else overlap) - power / (2 * distance**2)


@compiled
def _window(overlap: float, power: float, table: Array) -> tuple[float, float, float]:
    """The log distances between which the integrand matters, and the distance at which it peaks."""
    least, most = 1 / table[0, -1], 1 / max(table[0, 0], 1e-7 * table[0, -1])
    centre = overlap / power
    best = min(max(centre, least), most)
    reach = np.sqrt((best - centre) ** 2 + 2 * _DEPTH / power)
    return -np.log(min(centre + reach, most)), -np.log(max(centre - reach, least)), 1 / best


@compiled
def _density(distance: float, table: Array) -> float:
    position = (distance - table[0, 0]) / (table[0, 1] - table[0, 0])
    left = min(max(int(position), 0), table.shape[1] - 2)
    return table[1, left] + (position - left) * (table[1, left + 1] - table[1, left])


@compiled
def _over_distance(overlap: float, power: float, over_phase: bool, table: Array) -> float:
    if not power > 0:
        return 0.0
    near, far, best = _window(overlap, power, table)
    peak, total = _at_distance(overlap, power, best, over_phase), 0.0
    for index in range(len(_NODES)):
        distance = np.exp((near + far + (far - near) * _NODES[index]) / 2)
        height = np.exp(min(_at_distance(overlap, power, distance, over_phase) - peak, 700.0))
        total += _WEIGHTS[index] * distance * _density(distance, table) * height
    return peak + np.log(total * (far - near) / 2 + 1e-300)


@compiled
def log_likelihoods(overlaps: Array, powers: Array, over_phase: bool, table: Array) -> Array:
    """The log likelihood ratio, summed over phase if asked, and over distance unless `table` is empty.

    `overlaps` is (d|h), complex, with one row for each (h|h) in `powers`; with a table, both are at 1 Mpc.
    Entries that are negligible beside the best of their row are then left at -inf.
    """
    values = np.full(overlaps.shape, -np.inf)
    bounds = np.empty(overlaps.shape[1])
    for i in range(len(powers)):
        sizes = np.abs(overlaps[i]) if over_phase else overlaps[i].real.copy()
        for j in range(len(sizes)):
            if table.shape[1] and powers[i] > 0:
                best = _window(sizes[j], powers[i], table)[2]
                bounds[j] = _at_distance(sizes[j], powers[i], best, False)
            else:
                values[i, j] = _at_distance(sizes[j], powers[i], 1.0, over_phase)
        if table.shape[1] and powers[i] > 0:
            floor = bounds.max() - _DEPTH
            for j in range(len(sizes)):
                if bounds[j] > floor:
                    values[i, j] = _over_distance(sizes[j], powers[i], over_phase, table)
    return values


@compiled
def draw_distance(overlap: float, power: float, over_phase: bool, table: Array, quantile: float) -> float:
    """The distance, in Mpc, at a `quantile` of its posterior. The inner products are at 1 Mpc."""
    near, far, best = _window(overlap, power, table)
    edges = np.linspace(near, far, 1025)
    peak, cumulative = _at_distance(overlap, power, best, over_phase), np.zeros(len(edges))
    for index in range(1, len(edges)):
        distance = np.exp((edges[index - 1] + edges[index]) / 2)
        height = np.exp(min(_at_distance(overlap, power, distance, over_phase) - peak, 700.0))
        cumulative[index] = cumulative[index - 1] + distance * _density(distance, table) * height
    index = max(np.searchsorted(cumulative, quantile * cumulative[-1]), 1)
    share = (quantile * cumulative[-1] - cumulative[index - 1]) / (cumulative[index] - cumulative[index - 1])
    return np.exp(edges[index - 1] + share * (edges[index] - edges[index - 1]))
