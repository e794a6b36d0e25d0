"""Draw phase and distance near their best fits, for many extrinsic samples.

At an orbital phase x and an inverse distance u, ln L is ``a(x) u - b(x) u^2 / 2``, where a is (d|h) and b is
(h|h) at 1 Mpc. A `series` holds a and b, each as the real part of the sum of term k times exp(i k x). Its
shape is (2, MAX_DEGREE + 1, 2, samples), with real and imaginary parts apart.

Each step is a loop of its own over the samples. Those that read no table then vectorise.
"""

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled_inner, compiled_leaf, compiled_part
from ....core.trigonometry import cos_sin
from ...parameters.parameter_map import DISTANCE, PHASE
from .priors import ExtrinsicSpace
from .tables import draw_from_table, prior_density, table_density

_SCALE = 0.85  # A Student-t of two degrees of freedom is most efficient for a unit normal at this scale.
_TABLE_SHARE = 0.3  # Of the distances, if the prior is peaked. It bounds the weights, and wastes few draws.
#: The rows of a table of draws. The first two say which sample each completes, and the sign of its strain.
DRAW_ROWS = 7
SAMPLE, SIGN, ORBITAL_PHASE, PRIORS_PHASE, INVERSE_DISTANCE, LOG_LIKELIHOOD, WEIGHT = range(DRAW_ROWS)


@compiled_inner
def best_fit(overlap: float, power: float, least: float, most: float) -> float:
    """The inverse distance at which the posterior peaks under a prior uniform in volume.

    Parameters
    ----------
    overlap : float
        (d|h) at 1 Mpc.
    power : float
        (h|h) at 1 Mpc.
    least, most : float
        The ends of the inverse distance's prior, per Mpc. They are equal if it is fixed.
    """
    root = overlap * overlap - 16 * power
    peak = (overlap + np.sqrt(abs(root))) / (2 * power)
    return min(max(peak, least), most) if root > 0 else least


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


@compiled_leaf
def _draw_with_peaked_prior(
    centre: float, width: float, space: ExtrinsicSpace, uniform: float
) -> tuple[float, float]:
    """An inverse distance near `centre` or else from the prior, per Mpc, and its inverse density."""
    least, most = space.inverse_distances
    if uniform < _TABLE_SHARE:
        inverse = np.exp(-draw_from_table(space, DISTANCE, uniform / _TABLE_SHARE))
    else:
        uniform = (uniform - _TABLE_SHARE) / (1 - _TABLE_SHARE)
        inverse = _draw_student_t(centre, width, least, most, uniform)[0]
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


@compiled_inner
def _evaluate(series: Array, phases: Array) -> Array:
    """Each of a and b with its first two derivatives, shape (2, 3, samples)."""
    count = len(phases)
    values = np.zeros((2, 3, count))
    steps = np.empty((2, count))
    phasors = np.zeros((2, count))
    for v in range(count):
        steps[0, v], steps[1, v] = cos_sin(phases[v])
        phasors[0, v] = 1.0
    for k in range(series.shape[1]):
        for row in range(2):
            for v in range(count):
                term = complex(series[row, k, 0, v], series[row, k, 1, v]) * complex(
                    phasors[0, v], phasors[1, v]
                )
                values[row, 0, v] += term.real
                values[row, 1, v] -= k * term.imag
                values[row, 2, v] -= k * k * term.real
        for v in range(count):
            phasor = complex(phasors[0, v], phasors[1, v]) * complex(steps[0, v], steps[1, v])
            phasors[0, v] = phasor.real
            phasors[1, v] = phasor.imag
    return values


@compiled_part
def _draw_phases(
    series: Array,
    refine: bool,
    least: float,
    most: float,
    space: ExtrinsicSpace,
    uniforms: Array,
    draws: Array,
) -> None:
    """Move each orbital phase from the middle of its half turn to a draw near the peak there."""
    values = _evaluate(series, draws[ORBITAL_PHASE])
    longest_step = 0.5 if refine else 0.0
    for v in range(draws.shape[1]):
        a, a1, a2 = values[0, 0, v], values[0, 1, v], values[0, 2, v]
        b, b1, b2 = values[1, 0, v], values[1, 1, v], values[1, 2, v]
        inverse = best_fit(a, b, least, most)
        curvature = max(inverse * (b2 * inverse / 2 - a2), 2 * a * inverse, 0.5)
        step = min(max(inverse * (a1 - b1 * inverse / 2) / curvature, -longest_step), longest_step)
        centre = draws[ORBITAL_PHASE, v]
        draws[ORBITAL_PHASE, v], spread = _draw_student_t(
            centre + step, 1 / np.sqrt(curvature), centre - np.pi / 2, centre + np.pi / 2, uniforms[0, v]
        )
        draws[WEIGHT, v] *= spread
    for v in range(draws.shape[1]):
        density = 1 / (2 * np.pi)
        if not space.is_circular[PHASE]:
            phase = draws[ORBITAL_PHASE, v] + draws[PRIORS_PHASE, v]
            draws[PRIORS_PHASE, v], density = _choose_turn(phase, space, uniforms[1, v])
        draws[WEIGHT, v] *= density


@compiled_part
def _draw_distances(values: Array, space: ExtrinsicSpace, uniforms: Array, draws: Array) -> None:
    """Draw each inverse distance, given a and b from `_evaluate`."""
    least, most = space.inverse_distances
    count = draws.shape[1]
    centres = np.empty(count)
    widths = np.empty(count)
    spreads = np.empty(count)
    for v in range(count):
        a, b = values[0, 0, v], values[1, 0, v]
        centres[v] = inverse = best_fit(a, b, least, most)
        slope = a - b * inverse - 4 / inverse  # Zero, unless the prior's end holds the peak back.
        widths[v] = min(1 / np.sqrt(max(b - 4 / inverse**2, b / 4) + slope * slope / 2), inverse)
    inverses = draws[INVERSE_DISTANCE]
    if space.is_peaked[DISTANCE]:
        for v in range(count):
            inverses[v], spreads[v] = _draw_with_peaked_prior(centres[v], widths[v], space, uniforms[v])
    else:
        for v in range(count):
            inverses[v], spreads[v] = _draw_student_t(centres[v], widths[v], least, most, uniforms[v])
    for v in range(count):
        draws[WEIGHT, v] *= spreads[v] / inverses[v] * prior_density(space, DISTANCE, -np.log(inverses[v]))


@compiled_part
def draw_phase_and_distance(
    series: Array,
    refine: bool,
    least: float,
    most: float,
    space: ExtrinsicSpace,
    uniforms: Array,
    draws: Array,
) -> None:
    """Draw whichever of the two is free.

    Parameters
    ----------
    series : ndarray
    refine : bool
        Whether higher modes move each peak from the middle of its half turn.
    least, most : float
        As for `best_fit`.
    space : ExtrinsicSpace
    uniforms : ndarray, shape (3, samples)
        Uniform draws for the phase, for its whole turns, and for the distance.
    draws : ndarray, shape (DRAW_ROWS, samples)
        It brings the orbital phase if that is fixed, and else the middle of the half turn to draw it from;
        what the priors' phase adds to that; and the weight so far. It receives the draws and their ln L, and
        the weight is multiplied by the prior's density over the proposal's.
    """
    if space.is_free[PHASE]:
        _draw_phases(series, refine, least, most, space, uniforms, draws)
    values = _evaluate(series, draws[ORBITAL_PHASE])
    draws[INVERSE_DISTANCE] = least
    if space.is_free[DISTANCE]:
        _draw_distances(values, space, uniforms[2], draws)
    for v in range(draws.shape[1]):
        inverse = draws[INVERSE_DISTANCE, v]
        draws[LOG_LIKELIHOOD, v] = inverse * (values[0, 0, v] - values[1, 0, v] * inverse / 2)
