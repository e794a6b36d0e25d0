"""Draw phase and distance near their best fits, for one extrinsic sample at a time.

At an orbital phase x and an inverse distance u, ln L is ``a(x) u - b(x) u^2 / 2``, where a is (d|h) and b is
(h|h) at 1 Mpc. A `series` holds a and b as two rows: each is the real part of the sum of term k times
exp(i k x).
"""

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled_inner, compiled_leaf
from ....core.trigonometry import cos_sin
from ...parameters.parameter_map import DISTANCE, PHASE
from .priors import ExtrinsicSpace
from .tables import draw_from_table, prior_density, table_density

_SCALE = 0.85  # A Student-t of two degrees of freedom is most efficient for a unit normal at this scale.
_TABLE_SHARE = 0.3  # Of the distances, if the prior is peaked. It bounds the weights, and wastes few draws.


@compiled_leaf
def best_fit(overlap: float, power: float, distance: float, space: ExtrinsicSpace) -> float:
    """The inverse distance, per Mpc, at which the posterior peaks under a prior uniform in volume.

    Parameters
    ----------
    overlap : float
        (d|h) at 1 Mpc.
    power : float
        (h|h) at 1 Mpc.
    distance : float
        In Mpc, if it is fixed.
    space : ExtrinsicSpace
    """
    if not space.is_free[DISTANCE]:
        return 1 / distance
    least, most = space.inverse_distances
    root = overlap * overlap - 16 * power
    return min(max((overlap + np.sqrt(root)) / (2 * power), least), most) if root > 0 else least


@compiled_inner
def _draw_student_t(
    centre: float, width: float, low: float, high: float, uniform: float
) -> tuple[float, float]:
    """A draw between `low` and `high` from a Student-t of two degrees of freedom, and its inverse density."""
    scale = np.sqrt(2.0) * _SCALE * width
    first = (low - centre) / scale
    last = (high - centre) / scale
    first = first / np.sqrt(1 + first * first)
    last = last / np.sqrt(1 + last * last)
    sine = first + uniform * (last - first)
    secant = 1 / np.sqrt(1 - sine * sine + 1e-30)
    return centre + scale * sine * secant, (last - first) * scale * secant**3


@compiled_leaf
def _student_t_density(centre: float, width: float, low: float, high: float, value: float) -> float:
    """The density of `_draw_student_t`."""
    scale = np.sqrt(2.0) * _SCALE * width
    first = (low - centre) / scale
    last = (high - centre) / scale
    mass = last / np.sqrt(1 + last * last) - first / np.sqrt(1 + first * first)
    return (1 + ((value - centre) / scale) ** 2) ** -1.5 / (mass * scale)


@compiled_inner
def _draw_inverse_distance(
    centre: float, width: float, space: ExtrinsicSpace, uniform: float
) -> tuple[float, float]:
    """A draw near `centre` or else from a peaked prior, per Mpc, and its inverse density."""
    least, most = space.inverse_distances
    if not space.is_peaked[DISTANCE]:
        return _draw_student_t(centre, width, least, most, uniform)
    if uniform < _TABLE_SHARE:
        inverse = np.exp(-draw_from_table(space, DISTANCE, uniform / _TABLE_SHARE))
    else:
        inverse = _draw_student_t(centre, width, least, most, (uniform - _TABLE_SHARE) / (1 - _TABLE_SHARE))[
            0
        ]
    density = _TABLE_SHARE * table_density(space, DISTANCE, -np.log(inverse)) / inverse
    density += (1 - _TABLE_SHARE) * _student_t_density(centre, width, least, most, inverse)
    return inverse, 1 / density


@compiled_leaf
def _choose_turn(phase: float, space: ExtrinsicSpace, uniform: float) -> tuple[float, float]:
    """One of the values that are `phase` but for whole turns, by its prior, and the sum of their priors."""
    value = space.start[PHASE] + (phase - space.start[PHASE]) % (2 * np.pi)
    turns = int(np.ceil(space.width[PHASE] / (2 * np.pi) - 1e-9))
    total = 0.0
    for turn in range(turns):
        total += prior_density(space, PHASE, value + 2 * np.pi * turn)
    left = uniform * total
    for _ in range(turns - 1):
        left -= prior_density(space, PHASE, value)
        if left < 0:
            break
        value += 2 * np.pi
    return value, total


@compiled_leaf
def _evaluate(series: Array, phase: float) -> tuple[float, float, float, float, float, float]:
    """Each of a and b, with its first two derivatives."""
    step = complex(*cos_sin(phase))
    phasor = 1 + 0j
    a = a1 = a2 = b = b1 = b2 = 0.0
    for k in range(series.shape[1]):
        x = series[0, k] * phasor
        y = series[1, k] * phasor
        a += x.real
        a1 -= k * x.imag
        a2 -= k * k * x.real
        b += y.real
        b1 -= k * y.imag
        b2 -= k * k * y.real
        phasor *= step
    return a, a1, a2, b, b1, b2


@compiled_leaf
def draw_phase_and_distance(
    series: Array,
    centre: float,
    offset: float,
    distance: float,
    refine: bool,
    space: ExtrinsicSpace,
    rng: np.random.Generator,
) -> tuple[float, float, float, float, float]:
    """Draw whichever of the two is free.

    Parameters
    ----------
    series : ndarray of complex, shape (2, MAX_DEGREE + 1)
    centre : float
        The orbital phase if it is fixed, and else the middle of the half turn to draw it from.
    offset : float
        What the priors' parameter adds to the orbital phase.
    distance : float
        In Mpc, if it is fixed.
    refine : bool
        Whether higher modes move the peak from `centre`.
    space : ExtrinsicSpace
    rng : numpy.random.Generator

    Returns
    -------
    The orbital phase, the priors' phase, the distance, ln L, and the prior's density over the proposal's.
    """
    phase = centre
    value = 0.0
    weight = 1.0
    if space.is_free[PHASE]:
        a, a1, a2, b, b1, b2 = _evaluate(series, centre)
        inverse = best_fit(a, b, distance, space)
        curvature = max(inverse * (b2 * inverse / 2 - a2), 2 * a * inverse, 0.5)
        if refine:
            phase += min(max(inverse * (a1 - b1 * inverse / 2) / curvature, -0.5), 0.5)
        phase, weight = _draw_student_t(
            phase, 1 / np.sqrt(curvature), centre - np.pi / 2, centre + np.pi / 2, rng.random()
        )
        if space.is_circular[PHASE]:
            weight /= 2 * np.pi
        else:
            value, density = _choose_turn(phase + offset, space, rng.random())
            weight *= density
    a, _, _, b, _, _ = _evaluate(series, phase)
    inverse = best_fit(a, b, distance, space)
    if space.is_free[DISTANCE]:
        slope = a - b * inverse - 4 / inverse  # Zero, unless the prior's end holds the peak back.
        width = 1 / np.sqrt(max(b - 4 / inverse**2, b / 4) + slope * slope / 2)
        inverse, spread = _draw_inverse_distance(inverse, min(width, inverse), space, rng.random())
        weight *= spread / inverse * prior_density(space, DISTANCE, -np.log(inverse))
    return phase, value, 1 / inverse, inverse * (a - b * inverse / 2), weight
