"""The likelihood summed over phase, distance and time, from the two inner products.

bilby interpolates the sum over distance from a table that takes minutes to fill. The integrand is a
Gaussian in inverse distance, so a quadrature placed on it needs no table.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled, compiled_inner

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_DEPTH = 40.0  # How far below its peak, in ln L, an integrand is followed.
_TIME_DEPTH = 20.0  # The same for a term in the sum over time.
_LARGE_ARGUMENT = 15.0  # From here on, the asymptotic series of the Bessel function suffices.
NO_DISTANCE = np.empty((2, 0))


def distance_table(distances: Array, density: Array) -> Array:
    """Evenly spaced distances in Mpc and their normalised prior density, as two rows."""
    # The quadrature follows the likelihood, and would step over a narrow prior inside wide bounds.
    inside = np.flatnonzero(density > density.max() * np.exp(-_DEPTH))
    kept = slice(max(inside[0] - 1, 0), inside[-1] + 2)
    return np.array([distances[kept], density[kept] / np.trapezoid(density, distances)])


@compiled_inner
def _scaled_i0(x: float) -> float:
    """The modified Bessel function of order 0 times exp(-x), from `_LARGE_ARGUMENT` on."""
    y = 1 / (8 * x)
    return (1 + y * (1 + y * (4.5 + y * (37.5 + y * 459.375)))) / np.sqrt(2 * np.pi * x)


@compiled
def _log_i0(x: float) -> float:
    """The log of the modified Bessel function of order 0, to 1e-7."""
    if x > _LARGE_ARGUMENT:
        return x + np.log(_scaled_i0(x))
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
def _inverse_range(table: Array) -> tuple[float, float]:
    return 1 / table[0, -1], 1 / max(table[0, 0], 1e-7 * table[0, -1])


@compiled
def _best_distance(overlap: float, power: float, table: Array) -> float:
    least, most = _inverse_range(table)
    return 1 / min(max(overlap / power, least), most)


@compiled
def _window(overlap: float, power: float, table: Array) -> tuple[float, float, float]:
    """The log distances between which the integrand matters, and the distance at which it peaks."""
    least, most = _inverse_range(table)
    centre = overlap / power
    best = _best_distance(overlap, power, table)
    gap = abs(1 / best - centre)
    width = 2 * _DEPTH / power
    reach = width / (np.sqrt(gap**2 + width) + gap)  # Rounding would ruin the plain difference.
    return -np.log(min(1 / best + reach, most)), -np.log(max(1 / best - reach, least)), best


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
    peak = _at_distance(overlap, power, best, over_phase)
    total = 0.0
    for index in range(len(_NODES)):
        distance = np.exp((near + far + (far - near) * _NODES[index]) / 2)
        height = np.exp(min(_at_distance(overlap, power, distance, over_phase) - peak, 700.0))
        total += _WEIGHTS[index] * distance * _density(distance, table) * height
    return peak + np.log(total * (far - near) / 2 + 1e-300)


@compiled
def log_likelihoods(overlaps: Array, powers: Array, over_phase: bool, table: Array) -> Array:
    """The log likelihood ratio, summed over phase if asked, and over distance unless `table` is empty.

    `overlaps` is (d|h), complex, with one row for each (h|h) in `powers`; with a table, both are at 1 Mpc.
    """
    values = np.empty(overlaps.shape)
    for i in range(len(powers)):
        for j in range(overlaps.shape[1]):
            size = abs(overlaps[i, j]) if over_phase else overlaps[i, j].real
            values[i, j] = marginalised_term(size, powers[i], over_phase, table)
    return values


@compiled
def marginalised_term(size: float, power: float, over_phase: bool, table: Array) -> float:
    """One of `log_likelihoods`. `size` is the modulus of (d|h) if `over_phase`, and else its real part."""
    if table.shape[1]:
        return _over_distance(size, power, over_phase, table)
    return _at_distance(size, power, 1.0, over_phase)


@compiled
def likelihood_bound(size: float, power: float, table: Array) -> float:
    """An upper bound on `marginalised_term`: the value at the best distance and phase."""
    best = _best_distance(size, power, table) if table.shape[1] and power > 0 else 1.0
    return size / best - power / (2 * best**2)


@compiled
def log_terms(overlaps: Array, power: float, weights: Array, over_phase: bool, table: Array) -> Array:
    """The log of weight times likelihood ratio at each time, or -inf where that is negligible in the sum."""
    sizes = np.abs(overlaps) if over_phase else overlaps.real.copy()
    bounds = np.log(weights)
    terms = np.full(len(sizes), -np.inf)
    for j in range(len(sizes)):
        bounds[j] += likelihood_bound(sizes[j], power, table)
    if not len(sizes):
        return terms
    top = np.argmax(bounds)
    floor = np.log(weights[top]) + marginalised_term(sizes[top], power, over_phase, table) - _TIME_DEPTH
    for j in range(len(sizes)):
        if not bounds[j] <= floor:
            terms[j] = np.log(weights[j]) + marginalised_term(sizes[j], power, over_phase, table)
    return terms


@compiled
def sum_over_time(overlaps: Array, powers: Array, weights: Array, over_phase: bool, table: Array) -> Array:
    """`log_likelihoods`, summed along each row with the prior's `weights`: one row of them, or one each."""
    values = np.full(len(powers), -np.inf)
    for i in range(len(powers)):
        terms = log_terms(overlaps[i], powers[i], weights[i % len(weights)], over_phase, table)
        if len(terms) and terms.max() != -np.inf:
            values[i] = terms.max() + np.log(np.sum(np.exp(terms - terms.max())))
    return values


@compiled
def draw_distance(overlap: float, power: float, over_phase: bool, table: Array, quantile: float) -> float:
    """The distance, in Mpc, at a `quantile` of its posterior. The inner products are at 1 Mpc."""
    near, far, best = _window(overlap, power, table)
    edges = np.linspace(near, far, 1025)
    peak = _at_distance(overlap, power, best, over_phase)
    cumulative = np.zeros(len(edges))
    # Exponentials and logarithms are most of the cost, so each cell takes only one.
    growth = np.exp((far - near) / (len(edges) - 1))
    distance = np.exp(near) * np.sqrt(growth)
    for index in range(1, len(edges)):
        is_large = over_phase and overlap / distance > _LARGE_ARGUMENT
        exponent = _at_distance(overlap, power, distance, over_phase and not is_large) - peak
        height = np.exp(min(exponent, 700.0)) * (_scaled_i0(overlap / distance) if is_large else 1.0)
        cumulative[index] = cumulative[index - 1] + distance * _density(distance, table) * height
        distance *= growth
    index = max(np.searchsorted(cumulative, quantile * cumulative[-1]), 1)
    share = (quantile * cumulative[-1] - cumulative[index - 1]) / (cumulative[index] - cumulative[index - 1])
    return np.exp(edges[index - 1] + share * (edges[index] - edges[index - 1]))


def draw_distance_and_phase(
    overlaps: Array, powers: Array, over_phase: bool, table: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Distances in Mpc, and changes of the orbital phase in rad, given the network's (d|h) and (h|h).

    As in `log_likelihoods`, those are at 1 Mpc if there is a `table`. What is not marginalised stays 1 or 0.
    """
    distances = np.ones(len(powers))
    if table.shape[1]:
        sizes = np.abs(overlaps) if over_phase else overlaps.real
        rows = zip(sizes.tolist(), powers.tolist(), (1 - rng.random(len(powers))).tolist(), strict=True)
        distances[:] = [draw_distance(size, power, over_phase, table, share) for size, power, share in rows]
    if not over_phase:
        return distances, np.zeros(len(powers))
    return distances, rng.vonmises(-np.angle(overlaps), np.abs(overlaps) / distances) / 2
