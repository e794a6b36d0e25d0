"""The priors of the extrinsic parameters, and the coordinates in which they are drawn.

Where the priors allow it, each takes a coordinate that hardly depends on the masses and spins:

==========  =================================================================================
ra, dec     azimuth and cosine of zenith about the detectors' baseline
time        the arrival in the loudest detector, after the waveform's own time shift
psi         the polarisation angle of J, folded to a quarter turn if the phase is free
phi_jl      less the precession between the reference frequency and the middle of the band
==========  =================================================================================

Phase and distance take none: they are drawn near their best fits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from bilby.core.prior import Cosine, Prior, Uniform

from ....checking import seams
from ....core.arrays import Array, Parameters, Samples
from ....core.circle import wrap
from ....sampling.extent import extent, marginal
from ....sampling.reach import came_back
from ...detectors.network import Network
from ...parameters.cosmology import Distances
from ...parameters.names import DISTANCES, INCLINATIONS, PERIODS, PHASES, range_of
from ...parameters.parameter_map import (
    COS_IOTA,
    DISTANCE,
    LONGITUDE,
    PHASE,
    PSI,
    SINE_LATITUDE,
    TIME,
    ParameterMap,
)
from ...parameters.polar import from_extended_cosine, half_turn, to_extended_cosine
from ...waveforms.twist.intrinsic import AZIMUTH, EXTRINSIC_ROWS

_CELLS = 4096  # Of a prior's table. Weights make up its errors, so more cells would only even them out.
# Below this ln L, an SNR of 8.7, noise peaks at other times can matter. Only draws from the prior find them.
_FAINT = 38.0
# The share of the draws that come from the prior, and the fewest draws for each intrinsic point.
_USUAL_EFFORT = (0.03, 48)
_FAINT_EFFORT = (0.3, 200)
# Below these, draws also come from a prior's table, which costs a little time: the efficiency of uniform
# draws, and the mass beyond half the greatest distance. A prior uniform in volume has 0.88 there.
_EVEN_SHARE = 0.7
_FAR_SHARE = 0.65
_NEAREST = 1e-5  # The least distance, as a share of the greatest, if the prior starts at zero.


class ExtrinsicSpace(NamedTuple):
    """The extrinsic priors as arrays, for compiled code. Each parameter has one of `EXTRINSIC_ROWS` rows.

    Attributes
    ----------
    drawn : ndarray of int
        The rows that the proposal draws: the free ones other than phase and distance.
    periods : ndarray, shape (drawn,)
        The period of each, or zero.
    box_start, box_width : ndarray, shape (drawn,)
        The range of the uniform draws that ignore the data.
    is_free, is_circular : ndarray of bool, shape (rows,)
        Whether each row varies, and whether its prior is uniform over whole periods.
    start, width : ndarray, shape (rows,)
        The range of each free row. For distance it is that of the logarithm.
    density : ndarray, shape (rows, cells)
        The prior's density over that range.
    cumulative : ndarray, shape (rows, cells + 1)
        The prior's mass below each edge of the cells.
    is_peaked : ndarray of bool, shape (rows,)
        Whether draws that ignore the data come from the table, since the usual ones would miss the prior.
    folds_psi : bool
        Whether a draw stands for both psi and psi + pi / 2.
    from_delta : bool
        Whether the row of the phase holds delta_phase.
    passes_pole : bool
        Whether a polar angle's prior reaches beyond a pole. Its row then holds an extended cosine.
    precesses : bool
    loudest : int
        The index of the detector with the highest SNR.
    inverse_distances : pair of float
        The least and the greatest, per Mpc.
    """

    drawn: Array
    periods: Array
    box_start: Array
    box_width: Array
    is_free: Array
    is_circular: Array
    start: Array
    width: Array
    density: Array
    cumulative: Array
    is_peaked: Array
    folds_psi: bool
    from_delta: bool
    passes_pole: bool
    precesses: bool
    loudest: int
    inverse_distances: tuple[float, float]


class ExtrinsicPriors:
    """Converts between extrinsic samples and the priors' parameters.

    The marginalisation takes the parameters' priors to be independent. `log_density` gives the density
    that it took, so that weights can put the true priors in its place, with their conditions and
    constraints.

    Parameters
    ----------
    parameter_map : ParameterMap
    network : Network
    snrs : ndarray, shape (detectors,)
        The signal-to-noise ratio in each detector.
    arrivals : pair of float
        The range of arrival times for draws that ignore the data, in s from the reference time.

    Attributes
    ----------
    space : ExtrinsicSpace
    network : Network
        In the frame of the sky coordinates.
    prior_share : float
        The share of the draws that ignore the data.
    fewest_draws : int
        For each intrinsic point.
    """

    def __init__(self, parameter_map: ParameterMap, network: Network, snrs: Array, arrivals: Array) -> None:
        self._map = parameter_map
        self._given = network
        prior = parameter_map.prior
        names = {
            LONGITUDE: parameter_map.sky_keys[:1],
            SINE_LATITUDE: parameter_map.sky_keys[1:],
            PSI: ("psi",),
            COS_IOTA: INCLINATIONS,
            PHASE: PHASES,
            DISTANCE: DISTANCES,
            TIME: (parameter_map.time_key,),
            AZIMUTH: ("phi_jl",),
        }
        free = set(prior.keys) - set(parameter_map.intrinsic_keys)
        self._keys = {row: key for row, keys in names.items() for key in keys if key in free}
        self._ranges = {key: seams.EXTRINSIC_RANGE(self._range(key), key=key) for key in self._keys.values()}
        self._priors: dict[str, Prior] = {
            key: marginal(prior, key, ends) for key, ends in self._ranges.items()
        }
        self._about_baseline = self._covers_the_sky()
        self.network = network.about_baseline(snrs) if self._about_baseline else network
        if self._about_baseline:
            start = self._ranges["ra"][0]
            self._ranges |= {"ra": (start, start + 2 * np.pi), "dec": (-np.pi / 2, np.pi / 2)}
            self._priors |= {"ra": Uniform(*self._ranges["ra"]), "dec": Cosine()}
        self.prior_share, self.fewest_draws = _FAINT_EFFORT if snrs @ snrs / 2 < _FAINT else _USUAL_EFFORT
        self.space = self._space(int(np.argmax(snrs)), arrivals)

    def _range(self, key: str) -> tuple[float, float]:
        low, high = extent(self._map.prior, key, range_of(key))
        if key in DISTANCES:
            return (low if low > 0 else _NEAREST * high), high
        if key in PERIODS or key in self._map.past_pole:
            return low, high
        return max(low, range_of(key)[0]), min(high, range_of(key)[1])

    def _covers_the_sky(self) -> bool:
        """Whether the sky's prior is so like an isotropic one that weights can make up the difference."""
        if not {"ra", "dec"} <= self._ranges.keys() or "dec" in self._map.past_pole:
            return False
        if np.ptp(self._ranges["ra"]) > 2 * np.pi * (1 + 1e-3):
            return False
        widths = [np.ptp(self._priors[key].rescale(np.array([0.05, 0.95]))) for key in ("ra", "dec")]
        return bool(widths[0] > 0.9 * np.pi and widths[1] > 0.4 * np.pi)

    def _is_circular(self, key: str) -> bool:
        turns = np.ptp(self._ranges[key]) / PERIODS[key] if key in PERIODS else 0.0
        return bool(type(self._priors[key]) is Uniform and round(turns) and abs(turns - round(turns)) < 1e-3)

    def _space(self, loudest: int, arrivals: Array) -> ExtrinsicSpace:
        is_free = np.zeros(EXTRINSIC_ROWS, dtype=bool)
        is_circular = np.zeros(EXTRINSIC_ROWS, dtype=bool)
        start = np.zeros(EXTRINSIC_ROWS)
        width = np.ones(EXTRINSIC_ROWS)
        density = np.ones((EXTRINSIC_ROWS, _CELLS))
        for row, key in self._keys.items():
            is_free[row] = True
            is_circular[row] = self._is_circular(key)
        from_delta = "delta_phase" in self._map.prior.priors and not is_circular[PHASE]
        is_circular[PSI] &= not from_delta
        for row, key in self._keys.items():
            if is_circular[row]:
                width[row] = PERIODS[key]
                density[row] = 1 / PERIODS[key]
            else:
                start[row], width[row], density[row] = self._tabulate(row, key)
        folds_psi = bool(is_circular[PSI] and is_free[PHASE])
        drawn = np.array([row for row in self._keys if row not in (PHASE, DISTANCE)], dtype=np.int64)
        box_start = start.copy()
        box_width = width.copy()
        box_start[TIME] = arrivals[0]
        box_width[TIME] = np.ptp(arrivals)
        box_width[PSI] = width[PSI] / (1 + folds_psi)
        least_inverse = float(np.exp(-start[DISTANCE] - width[DISTANCE]))
        greatest_inverse = float(np.exp(-start[DISTANCE]))
        masses = density * width[:, None] / _CELLS
        cumulative = np.hstack([np.zeros((EXTRINSIC_ROWS, 1)), np.cumsum(masses, axis=1)])
        return ExtrinsicSpace(
            drawn=drawn,
            periods=(box_width * is_circular)[drawn],
            box_start=box_start[drawn],
            box_width=box_width[drawn],
            is_free=is_free,
            is_circular=is_circular,
            start=start,
            width=width,
            density=density,
            cumulative=cumulative,
            is_peaked=is_free & _are_peaked(masses, width[DISTANCE]),
            folds_psi=folds_psi,
            from_delta=bool(from_delta),
            passes_pole=bool(self._map.past_pole),
            precesses=bool(self._map.precesses),
            loudest=loudest,
            inverse_distances=(least_inverse, greatest_inverse),
        )

    def _tabulate(self, row: int, key: str) -> tuple[float, float, Array]:
        """The start and width of a row's range, and its prior's density in each cell."""
        to_row, to_value = self._conversions(row, key)
        ends = np.sort(to_row(np.array(self._ranges[key])))
        marks = np.linspace(ends[0], ends[1], 2 * _CELLS + 1)
        values = to_value(marks)
        slopes = 1.0 if row == TIME else np.abs(np.diff(values[::2])) / np.diff(marks[::2])
        return ends[0], ends[1] - ends[0], self._priors[key].prob(values[1::2]) * slopes

    def _conversions(self, row: int, key: str) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """From a parameter to the coordinate of its table, and back."""
        if row == TIME:
            return (lambda time: time - self._map.reference_time), (
                lambda offset: offset + self._map.reference_time
            )
        if key == DISTANCES[0]:
            return np.log, np.exp
        if row == DISTANCE:
            return (
                lambda value: np.log(self._map.with_distances({key: value})["luminosity_distance"]),
                lambda log: Distances.current().complete({DISTANCES[0]: np.exp(log)})[key],
            )
        if key == "dec":
            return (
                lambda dec: to_extended_cosine(np.pi / 2 - dec),
                lambda value: np.pi / 2 - from_extended_cosine(value),
            )
        if key in ("zenith", "theta_jn"):
            return to_extended_cosine, from_extended_cosine
        return np.asarray, np.asarray

    def to_parameters(self, extrinsic: Array, coordinates: Array, rng: np.random.Generator) -> Samples:
        """The free parameters by name.

        Parameters
        ----------
        extrinsic : ndarray, shape (EXTRINSIC_ROWS, n)
            Samples from the marginalisation.
        coordinates : ndarray, shape (drawn, n)
            The draws that they came from.
        rng : numpy.random.Generator
        """
        handedness = np.sign(extrinsic[COS_IOTA])
        extrinsic = self._unfolded(extrinsic, coordinates)
        extrinsic[DISTANCE] = np.log(extrinsic[DISTANCE])
        if self._about_baseline:
            direction = self.network.direction(extrinsic[LONGITUDE], extrinsic[SINE_LATITUDE], 0.0)
            extrinsic[LONGITUDE], extrinsic[SINE_LATITUDE] = self._given.sky_position(
                direction, extrinsic[TIME]
            )
        samples: Samples = {}
        for row, key in self._keys.items():
            values = self._conversions(row, key)[1](extrinsic[row])
            if self.space.is_circular[row]:
                if key == "delta_phase":
                    values = values + handedness * samples.get("psi", extrinsic[PSI])
                copies = rng.integers(round(np.ptp(self._ranges[key]) / PERIODS[key]), size=len(values))
                values = wrap(values, self._ranges[key][0], PERIODS[key]) + PERIODS[key] * copies
            samples[key] = np.clip(values, *self._ranges[key])
        return samples

    def _unfolded(self, extrinsic: Array, coordinates: Array) -> Array:
        """A copy in which polar angles that were drawn beyond a pole are there again."""
        extrinsic = extrinsic.copy()
        for row, drawn in zip(self.space.drawn, coordinates, strict=True):
            key = self._keys[row]
            if key not in self._map.past_pole:
                continue
            extrinsic[row] = drawn
            turn = half_turn(key, self._conversions(row, key)[1](drawn))
            if row == SINE_LATITUDE:
                extrinsic[LONGITUDE] -= turn
            elif self._map.precesses:
                extrinsic[AZIMUTH] -= turn
            elif self.space.is_circular[PHASE]:  # Any other phase comes back as its prior has it.
                extrinsic[PHASE] -= turn
        return extrinsic

    def log_density(self, samples: Parameters) -> Array | float:
        """The log of the prior density that the marginalisation took."""
        return sum(self._log_density(row, key, samples[key]) for row, key in self._keys.items())

    def _log_density(self, row: int, key: str, values: Array) -> Array | float:
        space = self.space
        if space.is_circular[row]:
            return -np.log(np.ptp(self._ranges[key]))
        to_row = self._conversions(row, key)[0]
        positions = (to_row(values) - space.start[row]) / space.width[row]
        cells = np.clip(positions * _CELLS, 0, _CELLS - 1).astype(int)
        step = 1e-6 * (values if row == DISTANCE else 1.0)
        slopes = 1.0 if row == TIME else np.abs(to_row(values + step) - to_row(values - step)) / (2 * step)
        with np.errstate(divide="ignore"):
            return np.log(space.density[row, cells] * slopes)

    def can_draw(self, samples: Parameters) -> Array:
        """Whether the marginalisation ever draws the extrinsic parameters of each of the `samples`."""
        space = self.space
        is_drawn = np.ones(len(next(iter(samples.values()))), dtype=bool)
        for row, key in self._keys.items():
            values = np.asarray(samples[key])
            low, high = self._ranges[key]
            is_drawn &= (low <= values) & (values <= high)
            if space.is_circular[row]:
                continue
            to_row, to_value = self._conversions(row, key)
            with np.errstate(all="ignore"):
                coordinates = to_row(values)
                is_drawn &= came_back({key: values}, {key: to_value(coordinates)})
                is_drawn &= np.isfinite(self._log_density(row, key, values))
            is_drawn &= np.abs((coordinates - space.start[row]) / space.width[row] - 0.5) <= 0.5
        return is_drawn


def _are_peaked(masses: Array, log_distance_range: float) -> Array:
    """Whether each row's prior is far from what the usual draws assume, given the `masses` of its cells.

    They are uniform in an angle's coordinate. For a faint signal they stay near the greatest distance.
    """
    shares = masses / masses.sum(axis=1, keepdims=True)
    is_peaked = 1 / np.sum(shares**2, axis=1) < _EVEN_SHARE * _CELLS
    far_cells = int(np.ceil(_CELLS * np.log(2) / log_distance_range))
    is_peaked[DISTANCE] = shares[DISTANCE, -far_cells:].sum() < _FAR_SHARE
    is_peaked[TIME] = False  # Its draws are arrival times, of which the table does not speak.
    return is_peaked
