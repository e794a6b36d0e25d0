"""The compiled evaluation of the natural form, for one point or many.

Points are grouped by patch and handled in blocks (see `core.lanes`), so that every loop over them vectorises.
Complex numbers are pairs of rows, and patches are `packed`. Numba compiles each NumPy function that is used
here anew, so plain loops often take their place.
"""

from typing import Any

import numpy as np
from numba.typed import List

from ...core.arrays import Array
from ...core.compiled import compiled, compiled_inner, compiled_leaf, compiled_part
from ...core.lanes import LANES, multiply, squared_lengths
from ...core.trigonometry import cos_sin
from ..detectors.network import Network
from ..detectors.relative_binning import TAPS, lagrange_weights
from ..detectors.response import respond
from ..parameters.binary import VARIABLES, features
from ..parameters.parameter_map import BINARY, COS_IOTA, DISTANCE, PHASE, TIME
from .patch import ARRIVAL, COORDINATES, LOG_NORM, ORBITAL_PHASE, Layout, Patch

# The rows of the output. From OVERLAP on, the real and imaginary parts of (d|h) at each time alternate.
POWER, DELAY, TIME_SHIFT, PHASE_SHIFT, EXCESS, OVERLAP = range(6)
# Flags: the time given is the loudest detector's, after the time shift; the phase is from the best fit.
OBSERVED_TIME = 1
OBSERVED_PHASE = 2

_VECTOR = 8  # The widest processors take so many numbers at once. The last point is repeated to fill them.


@compiled
def new_model(layout: Layout, network: Network, patch: Patch) -> Any:
    """A typed list of patches, each with what it shares. One such argument keeps a call cheap."""
    model = List()
    model.append((patch, layout, network))
    return model


@compiled
def add_patch(model: Any, patch: Patch) -> None:
    """Append to the list that `new_model` made."""
    model.append((patch, model[0][1], model[0][2]))


@compiled
def evaluate(model: Any, columns: Array, flags: int, steps: int, step: float) -> Array:
    """The inner products of some points.

    Parameters
    ----------
    model : numba.typed.List
        From `new_model`.
    columns : ndarray, shape (rows, n)
        As `ParameterMap.columns` gives them.
    flags : int
        Any of `OBSERVED_TIME` and `OBSERVED_PHASE`.
    steps, step : int, float
        (d|h) is computed at so many times, so many s apart.

    Returns
    -------
    ndarray, shape (OVERLAP + 2 steps, n)
        (h|h), the loudest detector's delay and the waveform's time shift in s, the phase shift in rad, the
        distance beyond the patch in its radii, and (d|h).
    """
    described = features(columns[BINARY:])
    out = np.empty((OVERLAP + 2 * steps, columns.shape[1]))
    found = np.empty((OVERLAP + 2 * steps, LANES))
    order, ends = _group_by_patch(model[0][1], described, len(model))
    extrinsic = np.empty((BINARY, LANES))
    first = 0
    for index in range(len(ends)):
        if first == ends[index]:
            continue
        patch, layout, network = model[index]
        variables = np.empty((patch.whitening.shape[1], LANES))
        while first < ends[index]:
            count = LANES if first + LANES < ends[index] else ends[index] - first
            width = (count + _VECTOR - 1) // _VECTOR * _VECTOR if count > 1 else 1
            for i in range(width):
                point = np.uint64(order[first + (i if i < count else count - 1)])
                for row in range(BINARY):
                    extrinsic[row, i] = columns[row, point]
                for row in range(len(variables)):
                    is_real = row < len(patch.centre)
                    variables[row, i] = (
                        described[VARIABLES + row, point] - patch.centre[row] if is_real else 0.0
                    )
            factors, weights = _intrinsic(patch, variables, width, found)
            _extrinsic(patch, layout, network, extrinsic, factors, weights, width, flags, step, found)
            for row in range(len(out)):
                for i in range(count):
                    out[row, np.uint64(order[np.uint64(first + i)])] = found[row, i]
            first += count
    return out


@compiled_inner
def _group_by_patch(layout: Layout, described: Array, patches: int) -> tuple[Array, Array]:
    size, count = described.shape
    chosen = np.empty(count, dtype=np.int64)
    ends = np.empty(patches, dtype=np.int64)
    for index in range(patches):
        ends[index] = 0
    for i in range(count):
        node = 0 if patches > 1 else -1
        while node >= 0:
            height = 0.0
            for a in range(size):
                height += layout.planes[node, a] * described[a, i]
            node = layout.children[node, 1 if height > layout.planes[node, size] else 0]
        chosen[i] = -1 - node
        ends[-1 - node] += 1
    total = 0
    for index in range(patches):
        members = ends[index]
        ends[index] = total
        total += members
    order = np.empty(count, dtype=np.int64)
    for i in range(count):
        order[ends[chosen[i]]] = i
        ends[chosen[i]] += 1
    return order, ends


@compiled_inner
def _polynomials(recipe: Array, coefficients: Array, variables: Array, first: int, width: int) -> Array:
    """Polynomials in the rows of `variables` from `first` on."""
    values = np.empty((len(recipe), LANES))
    for i in range(width):
        values[0, i] = 1.0
    for term in range(1, len(recipe)):
        parent = np.uint64(recipe[term, 0])
        variable = np.uint64(first + recipe[term, 1])
        for i in range(width):
            values[term, i] = values[parent, i] * variables[variable, i]
    return multiply(coefficients, values, width, np.bool_(False))


@compiled_leaf
def _confine(block: Array, first: int, reach: Array, width: int, out: Array) -> None:
    """Draw the rows from `first` on back to a `reach` of 1, and add what lay beyond to the excess."""
    for i in range(width):
        reach[i] = reach[i] if reach[i] > 1 else 1.0
        out[EXCESS, i] += reach[i] - 1
        reach[i] = 1 / reach[i]
    for row in range(first, len(block)):
        for i in range(width):
            block[row, i] *= reach[i]


@compiled_part
def _intrinsic(patch: Patch, variables: Array, width: int, out: Array) -> tuple[Array, Array]:
    """The overall factors and basis weights. A point beyond the patch takes those at its edge."""
    x = multiply(patch.whitening, variables, width, np.bool_(False))
    zero = np.int64(0)
    reach = squared_lengths(x, len(x), width)
    for i in range(width):
        out[EXCESS, i] = 0.0
        reach[i] = np.sqrt(reach[i])
    _confine(x, zero, reach, width, out)
    factors = _polynomials(patch.map_recipe, patch.map_coefficients, x, zero, width)
    for row in range(COORDINATES, len(factors)):
        for i in range(width):
            reach[i] = abs(factors[row, i]) if abs(factors[row, i]) > reach[i] else reach[i]
    first = np.int64(COORDINATES)
    _confine(factors, first, reach, width, out)
    return factors, _polynomials(patch.series_recipe, patch.series_coefficients, factors, first, width)


@compiled_part
def _extrinsic(
    patch: Patch,
    layout: Layout,
    network: Network,
    extrinsic: Array,
    factors: Array,
    weights: Array,
    width: int,
    flags: int,
    step: float,
    out: Array,
) -> None:
    """Fill `out` for one block, from its extrinsic rows and what `_intrinsic` made of the rest.

    `flags` and `step` are as in `evaluate`.
    """
    response = respond(network, extrinsic, width)
    times = np.empty(LANES)
    scales = squared_lengths(weights, 2 * patch.edges[1], width)
    for i in range(width):
        out[DELAY, i] = response[2, layout.loudest, i]
        out[TIME_SHIFT, i] = factors[ARRIVAL, i] + patch.alignment
        times[i] = extrinsic[TIME, i] + factors[ARRIVAL, i]
        if flags & OBSERVED_TIME:
            times[i] -= out[DELAY, i] + out[TIME_SHIFT, i]
        scales[i] = np.exp(factors[LOG_NORM, i]) / (np.sqrt(scales[i]) * extrinsic[DISTANCE, i])
    amplitudes = _amplitudes(layout, extrinsic, scales, response, width)
    phasors = np.empty((len(layout.orders), 2, LANES))
    for moment in range((len(out) - OVERLAP) // 2):
        overlaps = _overlaps(patch, weights, amplitudes, times, response, moment * step, width)
        if moment == 0:
            for i in range(width):
                best = np.arctan2(overlaps[0, 1, i], overlaps[0, 0, i]) / 2 if flags & OBSERVED_PHASE else 0.0
                out[PHASE_SHIFT, i] = best + factors[ORBITAL_PHASE, i] if flags & OBSERVED_PHASE else 0.0
                scales[i] = extrinsic[PHASE, i] + factors[ORBITAL_PHASE, i] - out[PHASE_SHIFT, i]
            for j in range(len(phasors)):
                order = layout.orders[j]
                for i in range(width):
                    phasors[j, 0, i], phasors[j, 1, i] = cos_sin(order * scales[i])
        for i in range(width):
            total = 0j
            for j in range(len(phasors)):
                total += complex(phasors[j, 0, i], phasors[j, 1, i]) * complex(
                    overlaps[j, 0, i], overlaps[j, 1, i]
                )
            # Beyond the patch the signal fades from the data, so the likelihood slopes back to the patch.
            fading = 1 / (1 + out[EXCESS, i] * out[EXCESS, i])
            out[OVERLAP + 2 * moment, i] = fading * total.real
            out[OVERLAP + 2 * moment + 1, i] = fading * total.imag
    _fill_power(patch, weights, amplitudes, phasors, width, out)


@compiled_inner
def _amplitudes(layout: Layout, extrinsic: Array, scales: Array, response: Array, width: int) -> Array:
    """Each harmonic as each detector sees it at zero phase. Shape (detectors, harmonics, 2, LANES)."""
    angular = layout.angular
    amplitudes = np.empty((response.shape[1], len(angular), 2, LANES))
    factor = np.empty(LANES)
    for j in range(len(angular)):
        is_odd = layout.orders[j] % 2 == 1
        for part in range(2):
            for i in range(width):
                factor[i] = 0.0
            for degree in range(angular.shape[2] - 1, -1, -1):
                coefficient = -angular[j, 1, degree] if part else angular[j, 0, degree]
                for i in range(width):
                    factor[i] = factor[i] * extrinsic[COS_IOTA, i] + coefficient
            for i in range(width):
                factor[i] *= scales[i] * (
                    np.sqrt(1 - extrinsic[COS_IOTA, i] * extrinsic[COS_IOTA, i]) if is_odd else 1.0
                )
            for k in range(len(amplitudes)):
                for i in range(width):
                    amplitudes[k, j, part, i] = factor[i] * response[part, k, i]
    return amplitudes


@compiled_inner
def _overlaps(
    patch: Patch, weights: Array, amplitudes: Array, times: Array, response: Array, shift: float, width: int
) -> Array:
    """Each harmonic's (d|h), `shift` s after `times`, or 0 off the table. Shape (harmonics, 2, LANES)."""
    table = patch.table
    edges = patch.edges
    overlaps = np.empty((len(edges) - 1, 2, LANES))
    oscillations = np.empty((3, LANES))
    entries = np.empty(table.shape[2])
    for j in range(len(overlaps)):
        for i in range(width):
            overlaps[j, 0, i] = overlaps[j, 1, i] = 0.0
    for k in range(len(table)):
        for i in range(width):
            time = times[i] + response[2, k, i] + shift
            oscillations[0, i], oscillations[1, i] = cos_sin(-2 * np.pi * patch.carrier * time)
            oscillations[2, i] = (time - patch.start) * patch.rate
        for i in range(width):
            position = oscillations[2, i]
            if not 2 <= position < table.shape[1] - 3:
                continue
            first = int(position) - 2
            taps = lagrange_weights(position - first)
            for b in range(len(entries)):
                entry = 0.0
                for tap in range(TAPS):
                    entry += taps[tap] * table[k, np.uint64(first + tap), b]
                entries[b] = entry
            for j in range(len(overlaps)):
                total = 0j
                for b in range(edges[j], edges[j + 1]):
                    real = np.uint64(2 * b)
                    imaginary = np.uint64(2 * b + 1)
                    total += complex(entries[real], entries[imaginary]) * complex(
                        weights[real, i], weights[imaginary, i]
                    )
                total *= complex(oscillations[0, i], oscillations[1, i]) * complex(
                    amplitudes[k, j, 0, i], amplitudes[k, j, 1, i]
                )
                overlaps[j, 0, i] += total.real
                overlaps[j, 1, i] += total.imag
    return overlaps


@compiled_part
def _fill_power(
    patch: Patch, weights: Array, amplitudes: Array, phasors: Array, width: int, out: Array
) -> None:
    """Take each detector's signal as weights of the basis waveforms, against its Gram matrix."""
    signal = np.empty(weights.shape)
    amplitude = np.empty((2, LANES))
    edges = patch.edges
    for i in range(width):
        out[POWER, i] = 0.0
        for row in range(2 * edges[-1], len(signal)):
            signal[row, i] = 0.0
    for k in range(len(amplitudes)):
        for j in range(len(phasors)):
            for i in range(width):
                value = complex(amplitudes[k, j, 0, i], amplitudes[k, j, 1, i]) * complex(
                    phasors[j, 0, i], phasors[j, 1, i]
                )
                amplitude[0, i] = value.real
                amplitude[1, i] = value.imag
            for b in range(edges[j], edges[j + 1]):
                real = np.uint64(2 * b)
                imaginary = np.uint64(2 * b + 1)
                for i in range(width):
                    value = complex(amplitude[0, i], amplitude[1, i]) * complex(
                        weights[real, i], weights[imaginary, i]
                    )
                    signal[real, i] = value.real
                    signal[imaginary, i] = value.imag
        whitened = multiply(patch.gram_factors[k], signal, width, np.bool_(True))
        power = squared_lengths(whitened, len(whitened), width)
        for i in range(width):
            out[POWER, i] += power[i]
