"""The likelihood of each binary, summed over its sky position, time, distance, phase and orientation.

The sum is an unbiased estimate (as in Roulet et al. 2024, arXiv:2404.02435), in four steps:

1. Draw views from a proposal whose density is known.
2. Score each on the harmonics of (2, 2) alone, at its best phase and distance.
3. Drop the poor ones by Russian roulette, and give the rest every harmonic.
4. Draw phase and distance near their best fits. Then pick a few views by weight, to complete the samples.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner, compiled_leaf
from ...detectors.network import Network
from ...detectors.response import respond
from ...parameters.parameter_map import COS_IOTA, DISTANCE, PHASE, PSI, TIME
from ...waveforms.twist.intrinsic import AZIMUTH, EXTRINSIC_ROWS
from ...waveforms.twist.rotations import HarmonicSet, amplitudes, node_angles
from ..relative_binning.kernel import fill_gram, overlaps, powers
from ..relative_binning.summary_data import SummaryData
from .phase_and_distance import best_fit, draw_phase_and_distance, prior_density
from .priors import ExtrinsicSpace
from .proposal import Components, draw_coordinates

_LEAST_CHANCE = 0.01  # Even the worst view survives the roulette this often, which bounds its weight.
# The rows of the table of finished views.
_OWNER, _SIGN, _ORBITAL_PHASE, _PHASE_VALUE, _DISTANCE, _LOG_LIKELIHOOD, _WEIGHT = range(7)


class Effort(NamedTuple):
    """How to sum.

    Attributes
    ----------
    draws, picks : int
        How many views to draw for each binary, and to keep.
    power : float
        Of the likelihood.
    margin : float
        How far below the best score a view is still sure to be finished.
    floor : float
        Views whose ln L is below it count for nothing.
    """

    draws: int
    resampled: int
    beta: float
    margin: float
    floor: float


@compiled
def marginalise_extrinsic(
    ratios: Array,
    shifts: Array,
    given: Array,
    components: Components,
    space: ExtrinsicSpace,
    harmonics: HarmonicSet,
    summary: SummaryData,
    network: Network,
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array, Array]:
    """Sum over the views of some binaries.

    Parameters
    ----------
    ratios : ndarray
        From `heterodyne_harmonics`.
    shifts : ndarray, shape (binaries, 3)
        Each binary's lag and azimuth from `heterodyne_harmonics`, and its cone.
    given : ndarray, shape (binaries, rows)
        A view of each, for the rows that are not free.
    components, space, harmonics, summary, network, effort, rng

    Returns
    -------
    log_sums, variances : ndarray, shape (binaries,)
        The log of each sum, and about its relative variance.
    views, coordinates, log_likelihoods : ndarray
        Of the picks, with shapes (binaries, picks, rows), (binaries, picks, drawn) and (binaries, picks).
    """
    count = len(ratios)
    size = ratios.shape[1]
    detectors = len(summary.spans)
    dominant = harmonics.mode_edges[1]
    log_sums = np.full(count, -np.inf)
    variances = np.zeros(count)
    values = np.zeros((count, effort.resampled))
    picked = np.ones((count, effort.resampled, EXTRINSIC_ROWS))
    coordinates = np.zeros((count, effort.resampled, len(space.drawn)))
    gram = np.empty((detectors, size, size), dtype=np.complex128)
    rows = np.empty((detectors, summary.table.shape[1], size), dtype=np.complex128)
    filled = np.empty(rows.shape[:2], dtype=np.int64)
    for i in range(count):
        fill_gram(ratios[i], harmonics, summary, gram)
        if not np.sum(ratios[i, :dominant] ** 2) > 0:
            continue
        filled[:] = 0
        drawn, density = draw_coordinates(components, i, space, effort.draws, rng)
        extrinsic, response, weights = _place(drawn, given[i], shifts[i], space, network)
        weights /= density * effort.draws
        members = np.flatnonzero(weights > 0)
        for stage in range(2):
            seen = _take(response.reshape(3 * detectors, -1), members)
            chosen = _take(extrinsic, members)
            seen = seen.reshape(3, detectors, len(members))
            found = amplitudes(
                harmonics, size if stage else dominant, chosen[COS_IOTA], chosen[AZIMUTH], seen
            )
            overlap = overlaps(ratios[i], found, seen[2], harmonics, summary, rows, filled)
            power = powers(gram, found, harmonics)
            if not stage:
                members = _roulette(overlap, power, chosen, members, weights, space, effort, rng)
        finished = _finish(overlap, power, chosen, weights[members], size > dominant, space, effort, rng)
        if not len(finished):
            continue
        top = finished[:, _LOG_LIKELIHOOD].max()
        terms = finished[:, _WEIGHT] * np.exp(finished[:, _LOG_LIKELIHOOD] - top)
        total = terms.sum()
        jitter = rng.random()
        index = 0
        passed = terms[0]
        log_sums[i] = top + np.log(total)
        share = 0.0
        for row in range(len(terms)):  # The peaks of one view rise and fall together.
            share += terms[row] / total
            if row + 1 == len(terms) or finished[row + 1, _OWNER] != finished[row, _OWNER]:
                variances[i] = variances[i] + share**2
                share = 0.0
        for pick in range(effort.resampled):
            while passed < (pick + jitter) / effort.resampled * total and index < len(terms) - 1:
                index += 1
                passed += terms[index]
            member = members[int(finished[index, _OWNER])]
            _report(extrinsic[:, member], finished[index], shifts[i, 2], space, picked[i, pick])
            for a in range(len(drawn)):
                coordinates[i, pick, a] = drawn[a, member]
            values[i, pick] = finished[index, _LOG_LIKELIHOOD] / effort.beta
    return log_sums, variances, picked, coordinates, values


@compiled_inner
def _take(rows: Array, members: Array) -> Array:
    taken = np.empty((len(rows), len(members)))
    for row in range(len(rows)):
        for v in range(len(members)):
            taken[row, v] = rows[row, members[v]]
    return taken


@compiled_inner
def _place(
    drawn: Array, given: Array, shifts: Array, space: ExtrinsicSpace, network: Network
) -> tuple[Array, Array, Array]:
    """Views about J, the response with the table's times in the place of delays, and the prior's density.

    The row of the phase holds the orbital phase if that is fixed, and else what the parameter adds to it.
    """
    (lag, precession, opening_angle) = shifts
    count = drawn.shape[1]
    extrinsic = np.empty((EXTRINSIC_ROWS, count))
    density = np.ones(count)
    for row in range(EXTRINSIC_ROWS):
        extrinsic[row] = given[row]
    for a, row in enumerate(space.drawn):
        for v in range(count):
            extrinsic[row, v] = drawn[a, v] - lag if row == TIME else drawn[a, v]
            if row != TIME:
                density[v] *= prior_density(space, row, drawn[a, v])
    needs_angles = not (space.is_round[PSI] and space.is_round[PHASE])
    for v in range(count):
        extrinsic[AZIMUTH, v] += precession if space.is_round[AZIMUTH] else -np.pi
        if needs_angles:
            turn, offset = node_angles(extrinsic[COS_IOTA, v], extrinsic[AZIMUTH, v], opening_angle)
            offset += np.sign(extrinsic[COS_IOTA, v]) * extrinsic[PSI, v] if space.from_delta else 0.0
            extrinsic[PHASE, v] = offset if space.is_free[PHASE] else given[PHASE] - offset
            extrinsic[PSI, v] -= 0.0 if space.is_round[PSI] else turn
    response = respond(network, extrinsic, count)
    for v in range(count):
        if space.is_free[TIME]:
            extrinsic[TIME, v] -= response[2, space.loudest, v]
            density[v] *= prior_density(space, TIME, extrinsic[TIME, v])
        for d in range(response.shape[1]):
            response[2, d, v] += extrinsic[TIME, v] + lag
    return extrinsic, response, density


@compiled_inner
def _roulette(
    overlap: Array,
    power: Array,
    extrinsic: Array,
    members: Array,
    weights: Array,
    space: ExtrinsicSpace,
    effort: Effort,
    rng: np.random.Generator,
) -> Array:
    """The `members` that survive. Their `weights` grow to stand for the others."""
    scores = np.empty(len(members))
    top = -np.inf
    for v in range(len(members)):
        z = overlap[v, 2]
        size = (
            np.sqrt(z.real**2 + z.imag**2)
            if space.is_free[PHASE]
            else (z * np.exp(2j * extrinsic[PHASE, v])).real
        )
        inverse = best_fit(
            effort.beta * size, 2 * effort.beta * power[0, 0, v], extrinsic[DISTANCE, v], space
        )
        scores[v] = effort.beta * inverse * (size - power[0, 0, v] * inverse) + np.log(
            weights[members[v]] / inverse**3
        )
        top = max(top, scores[v])
    survivors = np.empty_like(members)
    kept = 0
    for v in range(len(members)):
        depth = (top - scores[v]) / effort.margin - 1
        chance = (
            1.0 if depth <= 0 else _LEAST_CHANCE if depth > 3 else max(np.exp(-1.5 * depth), _LEAST_CHANCE)
        )
        if rng.random() < chance:
            survivors[kept] = members[v]
            weights[members[v]] = weights[members[v]] / chance
            kept += 1
    return survivors[:kept]


@compiled_inner
def _finish(
    overlap: Array,
    power: Array,
    extrinsic: Array,
    weights: Array,
    has_higher: bool,
    space: ExtrinsicSpace,
    effort: Effort,
    rng: np.random.Generator,
) -> Array:
    """A row for each of a view's peaks in phase. There are two, or four if psi is folded."""
    peaks = (4 if space.folds_psi else 2) if space.is_free[PHASE] else 1
    finished = np.empty((peaks * len(weights), _WEIGHT + 1))
    kept = 0
    series = np.zeros((2, overlap.shape[1]), dtype=np.complex128)
    for v in range(len(weights)):
        for j in range(len(power)):
            series[1, j] = 2 * effort.beta * complex(power[j, 0, v], power[j, 1, v])
        best = -np.arctan2(overlap[v, 2].imag, overlap[v, 2].real) / 2
        # Without higher modes the peaks are copies, and one at random serves for all.
        first = 0 if has_higher else int(rng.random() * peaks)
        for peak in range(first, peaks if has_higher else first + 1):
            sign = 1.0 if peak < 2 else -1.0
            for k in range(overlap.shape[1]):
                series[0, k] = sign * effort.beta * overlap[v, k]
            centre = (
                best + np.pi * (peak % 2 + (peak // 2) / 2) if space.is_free[PHASE] else extrinsic[PHASE, v]
            )
            phase, value, distance, log_likelihood, weight = draw_phase_and_distance(
                series, centre, extrinsic[PHASE, v], extrinsic[DISTANCE, v], has_higher, space, rng
            )
            if weight > 0 and log_likelihood > effort.beta * effort.floor:
                weight *= weights[v] * (1 if has_higher else peaks)
                for column, entry in enumerate(
                    (float(v), sign, phase, value, distance, log_likelihood, weight)
                ):
                    finished[kept, column] = entry
                kept += 1
    return finished[:kept]


@compiled_leaf
def _report(view: Array, finished: Array, opening_angle: float, space: ExtrinsicSpace, out: Array) -> None:
    """A finished view in bilby's angles."""
    turn, offset = node_angles(view[COS_IOTA], view[AZIMUTH], opening_angle)
    for row in range(EXTRINSIC_ROWS):
        out[row] = view[row]
    out[PSI] += turn + (np.pi / 2 if finished[_SIGN] < 0 else 0.0)
    out[AZIMUTH] += np.pi
    out[PHASE] = finished[_ORBITAL_PHASE] + offset if space.is_round[PHASE] else finished[_PHASE_VALUE]
    out[DISTANCE] = finished[_DISTANCE]
