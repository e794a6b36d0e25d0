"""The likelihood of each intrinsic point, marginalised over the extrinsic parameters.

1. Draw extrinsic samples from a proposal whose density is known.
2. Score each on the harmonics of the (2, 2) mode alone, at its best phase and distance.
3. Thin the poor ones at random, and raise the survivors' weights to match ("Russian roulette").
4. Give the survivors every harmonic, and draw phase and distance near their best fits.
5. Add up the weights. Resample a few of the samples, which complete the intrinsic point to posterior samples.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner, compiled_leaf
from ....core.vectors import WIDTH
from ...detectors.network import Network
from ...detectors.response import respond
from ...parameters.parameter_map import COS_IOTA, DISTANCE, LONGITUDE, PHASE, PSI, SINE_LATITUDE, TIME
from ...waveforms.twist.intrinsic import AZIMUTH, EXTRINSIC_ROWS
from ...waveforms.twist.rotations import MAX_DEGREE, HarmonicSet, amplitudes, node_angles
from ..relative_binning.kernel import add_overlap_series, add_power_series, band_rows, fill_band, fill_gram
from ..relative_binning.summary_data import SummaryData
from .phase_and_distance import (
    DRAW_ROWS,
    INVERSE_DISTANCE,
    LOG_LIKELIHOOD,
    ORBITAL_PHASE,
    PRIORS_PHASE,
    SAMPLE,
    SIGN,
    WEIGHT,
    best_fit,
    draw_phase_and_distance,
)
from .priors import ExtrinsicSpace
from .proposal import Components, draw_coordinates
from .tables import prior_density

_LEAST_CHANCE = 0.01  # Even the worst sample survives the thinning this often, which bounds its weight.


class Effort(NamedTuple):
    """The settings of one marginalisation.

    Attributes
    ----------
    draws : int
        How many extrinsic samples to draw for each intrinsic point.
    resampled : int
        How many of them to keep.
    beta : float
        The inverse temperature: the likelihood is raised to this power.
    margin : float
        A sample whose score is within this of the best, in ln L, is never thinned out.
    floor : float
        Samples whose ln L is below this count for nothing.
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
    fixed: Array,
    components: Components,
    space: ExtrinsicSpace,
    harmonics: HarmonicSet,
    summary: SummaryData,
    network: Network,
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array, Array]:
    """Estimate the marginal likelihood of some intrinsic points.

    Parameters
    ----------
    ratios, shifts : ndarray
        The points' waveforms, as in `Heterodyned`.
    fixed : ndarray, shape (points, EXTRINSIC_ROWS)
        The values of the extrinsic parameters that are not free.
    components : Components
        The proposal of each point.
    space : ExtrinsicSpace
    harmonics : HarmonicSet
    summary : SummaryData
    network : Network
    effort : Effort
    rng : numpy.random.Generator

    Returns
    -------
    log_marginals : ndarray, shape (points,)
        The log of each marginal likelihood ratio.
    variances : ndarray, shape (points,)
        About the relative variance of each estimate.
    extrinsic : ndarray, shape (points, resampled, EXTRINSIC_ROWS)
        The resampled draws, in bilby's angles.
    coordinates : ndarray, shape (points, resampled, drawn)
        The same in the proposal's coordinates.
    log_likelihoods : ndarray, shape (points, resampled)
        Their ln L, not tempered.
    """
    count = len(ratios)
    size = ratios.shape[1]
    detectors = len(summary.spans)
    dominant = harmonics.mode_edges[1]
    log_marginals = np.full(count, -np.inf)
    variances = np.zeros(count)
    log_likelihoods = np.zeros((count, effort.resampled))
    kept = np.ones((count, effort.resampled, EXTRINSIC_ROWS))
    coordinates = np.zeros((count, effort.resampled, len(space.drawn)))
    own = band_rows(size, summary)
    scratch = band_rows(size, summary)[0]
    gram = np.empty((detectors, size, size), dtype=np.complex128)
    rows = np.empty((detectors, summary.table.shape[1], size), dtype=np.complex128)
    filled = np.empty(rows.shape[:2], dtype=np.int64)
    for i in range(count):
        if not np.sum(ratios[i, :dominant] ** 2) > 0:
            continue
        filled[:] = 0
        for d in range(detectors):
            fill_band(ratios[i], summary.spans[d], own[d])
            fill_gram(own[d], harmonics, summary, d, scratch, gram[d])
        distance = fixed[i, DISTANCE]
        least, most = space.inverse_distances if space.is_free[DISTANCE] else (1 / distance, 1 / distance)
        drawn, density = draw_coordinates(components, i, space, effort.draws, rng)
        extrinsic, response, weights = _from_coordinates(drawn, fixed[i], shifts[i], space, network)
        weights /= density * effort.draws
        members = np.flatnonzero(weights > 0)
        openings = shifts[i : i + 1, 2:].copy()
        for stage in range(2):  # The (2, 2) mode for every sample, and then all modes for the survivors.
            chosen = _take(extrinsic, members)
            antenna = _take(response.reshape(3 * detectors, -1), members).reshape(
                3, detectors, chosen.shape[1]
            )
            seen = amplitudes(
                harmonics, size if stage else dominant, chosen[COS_IOTA], chosen[AZIMUTH], antenna, openings
            )
            series = np.zeros((2, MAX_DEGREE + 1, 2, chosen.shape[1]))
            for d in range(detectors):
                times = antenna[2, d, : len(members)]
                add_overlap_series(
                    own[d], seen[d], times, harmonics, summary, d, rows[d], filled[d], series[0]
                )
                add_power_series(gram[d], seen[d], harmonics, series[1])
            if not stage:
                members = _thin(series, chosen[PHASE], members, weights, least, most, space, effort, rng)
        peaks, draws, uniforms = _at_peaks(
            series, chosen[PHASE], weights[members], size > dominant, space, effort.beta, rng
        )
        draw_phase_and_distance(peaks, size > dominant, least, most, space, uniforms, draws)
        log_marginals[i], variances[i], picks = _add_up(draws, effort, rng)
        for slot, pick in enumerate(picks):
            member = members[int(draws[SAMPLE, pick])]
            _to_bilby_angles(extrinsic[:, member], draws[:, pick], shifts[i, 2], space, kept[i, slot])
            for a in range(len(drawn)):
                coordinates[i, slot, a] = drawn[a, member]
            log_likelihoods[i, slot] = draws[LOG_LIKELIHOOD, pick] / effort.beta
    return log_marginals, variances, kept, coordinates, log_likelihoods


@compiled_inner
def _take(rows: Array, members: Array) -> Array:
    """Some columns, and then zeros to fill the last vector."""
    taken = np.zeros((len(rows), len(members) + -len(members) % WIDTH))
    for row in range(len(rows)):
        for v in range(len(members)):
            taken[row, v] = rows[row, members[v]]
    return taken


@compiled_leaf
def _folded(extended: float) -> tuple[float, float]:
    """The cosine of a polar angle from its extended cosine, and what the angle adds to its azimuth."""
    if abs(extended) <= 1:
        return extended, 0.0
    half_turns = np.floor((1 - extended) / 2)
    cosine = extended + 2 * half_turns
    return (-cosine, np.pi) if half_turns % 2 else (cosine, 0.0)


@compiled_inner
def _from_coordinates(
    drawn: Array, fixed: Array, shifts: Array, space: ExtrinsicSpace, network: Network
) -> tuple[Array, Array, Array]:
    """Turn draws of the proposal, shape (drawn, samples), into extrinsic samples about J.

    Returns
    -------
    extrinsic : ndarray, shape (EXTRINSIC_ROWS, samples)
        The row of the phase holds the orbital phase if that is fixed, and else what bilby's phase adds to it.
    response : ndarray, shape (3, detectors, samples)
        The two antenna patterns, and the time at which to read the summary data, in s.
    density : ndarray, shape (samples,)
        The prior's density.
    """
    lag, precession, opening_angle, _ = shifts
    count = drawn.shape[1]
    extrinsic = np.empty((EXTRINSIC_ROWS, count))
    density = np.ones(count)
    for row in range(EXTRINSIC_ROWS):
        extrinsic[row] = fixed[row]
    for a, row in enumerate(space.drawn):
        for v in range(count):
            extrinsic[row, v] = drawn[a, v] - lag if row == TIME else drawn[a, v]
            if row != TIME:
                density[v] *= prior_density(space, row, drawn[a, v])
    needs_angles = not (space.is_circular[PSI] and space.is_circular[PHASE])
    for v in range(count):
        extrinsic[AZIMUTH, v] += precession if space.is_circular[AZIMUTH] else -np.pi
        phase_turn = 0.0
        if space.passes_pole:
            extrinsic[SINE_LATITUDE, v], turn = _folded(extrinsic[SINE_LATITUDE, v])
            extrinsic[LONGITUDE, v] += turn
            extrinsic[COS_IOTA, v], turn = _folded(extrinsic[COS_IOTA, v])
            if space.precesses:
                extrinsic[AZIMUTH, v] += turn
            else:
                phase_turn = turn
        if needs_angles:
            turn, offset = node_angles(extrinsic[COS_IOTA, v], extrinsic[AZIMUTH, v], opening_angle)
            offset += phase_turn
            offset += np.sign(extrinsic[COS_IOTA, v]) * extrinsic[PSI, v] if space.from_delta else 0.0
            extrinsic[PHASE, v] = offset if space.is_free[PHASE] else fixed[PHASE] - offset
            extrinsic[PSI, v] -= 0.0 if space.is_circular[PSI] else turn
    response = respond(network, extrinsic, count)
    for v in range(count):
        if space.is_free[TIME]:
            extrinsic[TIME, v] -= response[2, space.loudest, v]
            density[v] *= prior_density(space, TIME, extrinsic[TIME, v])
        for d in range(response.shape[1]):
            response[2, d, v] += extrinsic[TIME, v] + lag
    return extrinsic, response, density


@compiled_inner
def _thin(
    series: Array,
    phases: Array,
    members: Array,
    weights: Array,
    least: float,
    most: float,
    space: ExtrinsicSpace,
    effort: Effort,
    rng: np.random.Generator,
) -> Array:
    """The `members` that survive a random thinning of the poor ones. Their `weights` grow to match."""
    scores = np.empty(len(members))
    top = -np.inf
    for v in range(len(members)):
        z = complex(series[0, 2, 0, v], series[0, 2, 1, v])
        size = np.sqrt(z.real**2 + z.imag**2) if space.is_free[PHASE] else (z * np.exp(2j * phases[v])).real
        half_power = series[1, 0, 0, v]
        inverse = best_fit(effort.beta * size, 2 * effort.beta * half_power, least, most)
        scores[v] = effort.beta * inverse * (size - half_power * inverse)
        scores[v] += np.log(weights[members[v]] / inverse**3)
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
def _at_peaks(
    series: Array,
    phases: Array,
    weights: Array,
    has_higher: bool,
    space: ExtrinsicSpace,
    beta: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """The tempered series, draws and uniforms for `draw_phase_and_distance`, at each sample's peaks in phase.

    There are two peaks, or four if a draw stands for both psi and psi + pi / 2.
    """
    peaks = (4 if space.folds_psi else 2) if space.is_free[PHASE] else 1
    visited = peaks if has_higher else 1  # Without higher modes the peaks are copies, and one serves for all.
    count = visited * len(weights)
    draws = np.empty((DRAW_ROWS, count))
    uniforms = np.empty((3, count))
    is_drawn = (
        space.is_free[PHASE],
        space.is_free[PHASE] and not space.is_circular[PHASE],
        space.is_free[DISTANCE],
    )
    for v in range(len(weights)):
        best = -np.arctan2(series[0, 2, 1, v], series[0, 2, 0, v]) / 2
        first = 0 if has_higher else int(rng.random() * peaks)
        for peak in range(first, first + visited):
            column = visited * v + peak - first
            centre = best + np.pi * (peak % 2 + (peak // 2) / 2)
            draws[SAMPLE, column] = v
            draws[SIGN, column] = 1.0 if peak < 2 else -1.0
            draws[ORBITAL_PHASE, column] = centre if space.is_free[PHASE] else phases[v]
            draws[PRIORS_PHASE, column] = phases[v] if space.is_free[PHASE] else 0.0
            draws[WEIGHT, column] = weights[v] * peaks / visited
            for row in range(3):
                uniforms[row, column] = rng.random() if is_drawn[row] else 0.0
    tempered = np.empty((2, MAX_DEGREE + 1, 2, count))
    for k in range(MAX_DEGREE + 1):
        for part in range(2):
            for column in range(count):
                sample = np.uint64(draws[SAMPLE, column])
                tempered[0, k, part, column] = draws[SIGN, column] * beta * series[0, k, part, sample]
                tempered[1, k, part, column] = 2 * beta * series[1, k, part, sample]
    return tempered, draws, uniforms


@compiled_inner
def _add_up(draws: Array, effort: Effort, rng: np.random.Generator) -> tuple[float, float, Array]:
    """The log of the sum of weight times likelihood, its relative variance, and the resampled columns."""
    columns = np.empty(draws.shape[1], dtype=np.int64)
    count = 0
    top = -np.inf
    for column in range(draws.shape[1]):
        if draws[WEIGHT, column] > 0 and draws[LOG_LIKELIHOOD, column] > effort.beta * effort.floor:
            top = max(top, draws[LOG_LIKELIHOOD, column])
            columns[count] = column
            count += 1
    if not count:
        return -np.inf, 0.0, columns[:0]
    terms = np.empty(count)
    total = 0.0
    for index in range(count):
        terms[index] = draws[WEIGHT, columns[index]] * np.exp(draws[LOG_LIKELIHOOD, columns[index]] - top)
        total += terms[index]
    variance = share = 0.0
    for index in range(count):  # The peaks in phase of one sample rise and fall together.
        share += terms[index] / total
        if index + 1 == count or draws[SAMPLE, columns[index + 1]] != draws[SAMPLE, columns[index]]:
            variance += share**2
            share = 0.0
    picks = np.empty(effort.resampled, dtype=np.int64)
    jitter = rng.random()
    index = 0
    cumulative = terms[0]
    for slot in range(effort.resampled):
        while cumulative < (slot + jitter) / effort.resampled * total and index < count - 1:
            index += 1
            cumulative += terms[index]
        picks[slot] = columns[index]
    return top + np.log(total), variance, picks


@compiled_leaf
def _to_bilby_angles(
    sample: Array, draw: Array, opening_angle: float, space: ExtrinsicSpace, out: Array
) -> None:
    """Write a sample and its `draw` into `out`, with psi, phase and phi_jl as bilby defines them."""
    turn, offset = node_angles(sample[COS_IOTA], sample[AZIMUTH], opening_angle)
    for row in range(EXTRINSIC_ROWS):
        out[row] = sample[row]
    out[PSI] += turn + (np.pi / 2 if draw[SIGN] < 0 else 0.0)
    out[AZIMUTH] += np.pi
    out[PHASE] = draw[ORBITAL_PHASE] + offset if space.is_circular[PHASE] else draw[PRIORS_PHASE]
    out[DISTANCE] = 1 / draw[INVERSE_DISTANCE]
