"""Compiled sums of the likelihood over many times or calibration curves, with distance marginalised in each.

One quadrature over distance takes microseconds, and a faint detector needs it at hundreds of times for every
sample. It depends on just two numbers, so such sums read a table whose entries are computed on first use.
"""

from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled, compiled_inner
from ..detectors.quadrature import likelihood_bound, marginalised_term

_DEPTH = 20.0  # How far below the largest, in ln L, a term is left out.
_MANY_TERMS = 16  # From here on the table costs less than the terms themselves: a value reads 16 entries.
# The table's axes: the matched-filter SNR, and the log of the optimal SNR at the prior's largest distance.
# Cubic interpolation on these steps is good to 0.001 in ln L. Beyond the table, terms are computed singly.
_LEAST_SNR = -16.0
_SNR_STEP = 1 / 8
_LEAST_LOG = -9.0
_LOG_STEP = 1 / 256
_SHAPE = (3584, 768)


@lru_cache(maxsize=2)
def lookup_table(distances: bytes, over_phase: bool) -> Array:
    """The table for the bytes of a `distance_table`, shared by all its users.

    A zero is an entry that is not yet computed. Pages that are never touched take no memory.
    """
    return np.zeros(_SHAPE if distances else (0, 0))


@compiled_inner
def _cubic_weights(x: float) -> tuple[float, float, float, float]:
    """The weights of samples at -1, 0, 1 and 2 that interpolate to `x`."""
    inner = x * (x - 1)
    outer = (x + 1) * (x - 2)
    return -inner * (x - 2) / 6, outer * (x - 1) / 2, -outer * x / 2, inner * (x + 1) / 6


@compiled_inner
def _looked_up(size: float, power: float, over_phase: bool, distances: Array, table: Array) -> float:
    farthest = distances[0, -1]
    across = (size / np.sqrt(power) - _LEAST_SNR) / _SNR_STEP
    down = (np.log(power / farthest**2) / 2 - _LEAST_LOG) / _LOG_STEP
    if not (1 <= across < table.shape[1] - 2 and 1 <= down < table.shape[0] - 2):
        return marginalised_term(size, power, over_phase, distances)
    column_weights = _cubic_weights(across - int(across))
    row_weights = _cubic_weights(down - int(down))
    total = 0.0
    for i in range(4):
        row = int(down) - 1 + i
        for j in range(4):
            column = int(across) - 1 + j
            if table[row, column] == 0:
                optimal = farthest * np.exp(_LEAST_LOG + row * _LOG_STEP)
                snr = _LEAST_SNR + column * _SNR_STEP
                overlap = optimal * (abs(snr) if over_phase else snr)
                table[row, column] = marginalised_term(overlap, optimal**2, over_phase, distances)
            total += row_weights[i] * column_weights[j] * table[row, column]
    return total


@compiled
def sum_terms(
    overlaps: Array,
    powers: Array,
    log_weights: Array,
    quantiles: Array,
    over_phase: bool,
    distances: Array,
    table: Array,
) -> tuple[Array, Array]:
    """The log of a weighted sum of likelihood ratios for each sample, and a term drawn from it.

    Parameters
    ----------
    overlaps : ndarray of complex, shape (samples, terms)
        (d|h), at 1 Mpc if distance is marginalised.
    powers : ndarray, shape (samples, terms or 1)
        (h|h), likewise.
    log_weights : ndarray, shape (samples or 1, terms)
    quantiles : ndarray, shape (samples,)
        Uniform numbers, which choose the drawn terms.
    over_phase : bool
    distances : ndarray
        From `distance_table`, or `NO_DISTANCE`.
    table : ndarray
        From `lookup_table`.

    Returns
    -------
    sums : ndarray, shape (samples,)
        NaN if any term is.
    drawn : ndarray of int, shape (samples,)
    """
    count, terms = overlaps.shape
    sums = np.empty(count)
    drawn = np.zeros(count, dtype=np.int64)
    sizes = np.empty(terms)
    values = np.empty(terms)
    stride = 1 if powers.shape[1] > 1 else 0
    for i in range(count):
        weights = log_weights[i % len(log_weights)]
        top = 0
        is_known = True
        for j in range(terms):
            overlap = overlaps[i, j]
            power = powers[i, j * stride]
            is_known = is_known and not np.isnan(overlap.real + power)
            sizes[j] = np.sqrt(overlap.real**2 + overlap.imag**2) if over_phase else overlap.real
            values[j] = weights[j] + likelihood_bound(sizes[j], power, distances)
            top = j if values[j] > values[top] else top
        if not is_known or values[top] == -np.inf:
            sums[i] = -np.inf if is_known else np.nan
            continue
        level = weights[top] + marginalised_term(sizes[top], powers[i, top * stride], over_phase, distances)
        needed = 0
        for j in range(terms):
            needed += values[j] > level - _DEPTH
        peak = level
        for j in range(terms):
            power = powers[i, j * stride]
            if j == top:
                values[j] = level
            elif not values[j] > level - _DEPTH:
                values[j] = -np.inf
            elif needed > _MANY_TERMS and table.size and power > 0:
                values[j] = weights[j] + _looked_up(sizes[j], power, over_phase, distances, table)
            else:
                values[j] = weights[j] + marginalised_term(sizes[j], power, over_phase, distances)
            peak = max(peak, values[j])
        total = 0.0
        for j in range(terms):
            total += np.exp(values[j] - peak) if values[j] > -np.inf else 0.0
            values[j] = total
        sums[i] = peak + np.log(total)
        while drawn[i] < terms - 1 and values[drawn[i]] <= quantiles[i] * total:
            drawn[i] += 1
    return sums, drawn
