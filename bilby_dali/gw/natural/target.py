"""The natural form's posterior, in coordinates that are nearly independent.

Each replaces one free parameter, and only where the priors allow it:

==============  ==========================================================================
time            the arrival in the loudest detector, after the waveform's own time shift
ra, dec         azimuth and cosine of zenith about the detectors' baseline
theta_jn        its cosine; zenith likewise
distance        the log of the optimal signal-to-noise ratio
phase           marginalised, and drawn afterwards; or else relative to the best phase
psi             folded to a quarter turn, if the phase is marginalised
==============  ==========================================================================
"""

import numpy as np
from scipy.special import i0e

from ...checking import seams
from ...core.arrays import Array, Parameters, Samples
from ...core.circle import wrap
from ...sampling.extent import extent
from ...sampling.target import Move, Target
from ...sampling.threads import overlapped
from ..detectors.response import respond
from ..parameters.bodies import exchanged_samples
from ..parameters.names import INCLINATIONS, PHASES, SPIN_AZIMUTHS
from ..parameters.parameter_map import LONGITUDE, SINE_LATITUDE, TIME, ParameterMap
from ..search.matched_filter import Triggers
from .expansion import Evaluator
from .kernel import DELAY, EXCESS, OBSERVED_PHASE, OBSERVED_TIME, OVERLAP, PHASE_SHIFT, POWER, TIME_SHIFT
from .sky_move import SkyMoves

_DISTANCE = "luminosity_distance"
_POLAR_ANGLES = ("theta_jn", "zenith")
# For a rough start, whose quality changes only the cost: the prior draws that each template chooses from, the
# error in s of an arrival time at an SNR of 1 (thrice the true one), and the SNR that noise reaches.
_OFFERED_DRAWS = 12
_TIMING = 0.01
_NOISE_PEAK = 4.5


def _log_i0(x: Array) -> Array:
    """The log of the Bessel function I0. From 30 on, its asymptotic series is good to 2e-7 and quicker."""
    small = np.flatnonzero(x < 30)
    inverse = 1 / x
    scaled = np.sqrt(inverse / (2 * np.pi)) * (
        1 + inverse * (1 / 8 + inverse * (9 / 128 + inverse * 75 / 1024))
    )
    scaled[small] = i0e(x[small])
    return x + np.log(scaled)


class NaturalTarget(Target):
    """The posterior of a natural expansion.

    Parameters
    ----------
    parameter_map : ParameterMap
    evaluator : Evaluator
    snrs : ndarray
        The signal-to-noise ratio in each detector.
    reduced : bool
        Whether to leave out coordinates that can be drawn afterwards. If not, `to_parameters` is the
        inverse of `from_parameters`.
    """

    def __init__(
        self, parameter_map: ParameterMap, evaluator: Evaluator, snrs: Array, reduced: bool = True
    ) -> None:
        self._map = parameter_map
        self._given = evaluator
        self._snrs = snrs
        self.prior = prior = parameter_map.prior
        free = prior.keys
        rng = np.random.default_rng(0)
        self._time = parameter_map.time_key if parameter_map.time_key in free else None
        self._phase = next((key for key in PHASES if key in free), None)
        self._has_sky = parameter_map.sky_keys == ("ra", "dec") and {"ra", "dec"} <= set(free)
        self._has_sky = self._has_sky and "dec" not in parameter_map.past_pole and self._spans_one_turn("ra")
        self._ra_start = self._start("ra") if self._has_sky else 0.0
        self._by_cosine = {key for key in _POLAR_ANGLES if key in free and key not in parameter_map.past_pole}
        self._has_snr = _DISTANCE in free and not parameter_map.distance_is_intrinsic
        self._evaluator = evaluator
        if self._has_sky:
            self._evaluator = evaluator.in_frame_of(evaluator.network.about_baseline(snrs))

        def repeats(key: str | None, period: float) -> bool:
            """Whether the prior is uniform over a whole number of periods."""
            return key is not None and prior.repeats_in(key, period, rng)

        self._marginalises_phase = (
            reduced and len(evaluator.layout.orders) == 1 and repeats(self._phase, np.pi)
        )
        self._folds_psi = self._marginalises_phase and repeats("psi", np.pi / 2)
        self._shifts_phase = (
            not self._marginalises_phase
            and repeats(self._phase, 2 * np.pi)
            and self._spans_one_turn(str(self._phase))
        )
        self._left_out = [key for key in SPIN_AZIMUTHS if reduced and prior.is_flat_in(key, rng)]
        self._left_out += [self._phase] if self._marginalises_phase and self._phase else []
        self._flags = OBSERVED_TIME * bool(self._time) + OBSERVED_PHASE * self._shifts_phase
        self._log_volume = sum(np.log(np.ptp(prior.bounds(key))) for key in self._left_out)

        self._is_unordered = len(parameter_map.swapped(parameter_map.survey)) > 0

        self.keys = [key for key in free if key not in self._left_out]
        self._index = {key: index for index, key in enumerate(self.keys)}
        kept = [free.index(key) for key in self.keys]
        self.lower = prior.lower[kept]
        self.upper = prior.upper[kept]
        self.periodic = prior.periodic[kept]
        self._choose_bounds()
        intrinsic = np.isin(self.keys, parameter_map.intrinsic_keys)
        self.intrinsic = np.flatnonzero(intrinsic)
        self.blocks = [block for block in (self.intrinsic, np.flatnonzero(~intrinsic)) if len(block)]
        if self._time and len(self.blocks) > 1:
            # A weak signal's secondary peaks differ in both the masses and the time, so those move together.
            self.blocks[0] = np.append(self.intrinsic, self._index[self._time])
        if not self.keys:
            self.__init__(parameter_map, evaluator, snrs, reduced=False)  # type: ignore[misc]

    def _spans_one_turn(self, key: str) -> bool:
        """Whether the turn from `_start` holds the whole prior of an angle."""
        low, high = extent(self.prior, key)
        return bool(self._start(key) <= low and high < self._start(key) + 2 * np.pi * (1 + 1e-3))

    def _choose_bounds(self) -> None:
        ranges: dict[str | None, tuple[float, float, bool]] = {self._time: (-np.inf, np.inf, False)}
        if self._has_sky:
            ranges |= {"ra": (-np.pi, np.pi, True), "dec": (-1, 1, False)}
        if self._has_snr:
            ranges[_DISTANCE] = (-50, 50, False)
        if self._shifts_phase:
            ranges[self._phase] = (-np.pi / 2, 3 * np.pi / 2, True)
        if self._folds_psi:
            start, end = self.prior.bounds("psi")
            ranges["psi"] = (start, start + np.pi / 2, True)
            self._log_volume += np.log((end - start) / (np.pi / 2))
        ranges |= dict.fromkeys(self._by_cosine, (-1, 1, False))
        for key, index in self._index.items():
            if key in ranges:
                self.lower[index], self.upper[index], self.periodic[index] = ranges[key]

    def _solve(self, points: Array) -> tuple[Samples, Array, Array]:
        """The parameters, the log Jacobian, and the kernel's output at the parameters' distance."""
        given = dict(zip(self.keys, np.ascontiguousarray(points.T), strict=True))
        values = dict(given)
        log_jacobian = np.full(len(points), self._log_volume, dtype=float)
        for key in self._left_out:
            values[key] = np.full(len(points), self.prior.bounds(key)[0])
        for key in sorted(self._by_cosine):
            values[key] = np.arccos(given[key])
            log_jacobian -= np.log1p(1e-16 - given[key] ** 2) / 2
        if self._has_snr:
            values[_DISTANCE] = np.ones(len(points))
        columns = self._map.columns(values)
        if self._has_sky:
            columns[LONGITUDE] = given["ra"]
            columns[SINE_LATITUDE] = given["dec"]
        if self._time:
            columns[TIME] = given[self._time]
        out = overlapped(self._evaluator, columns, self._flags)
        time = columns[TIME]
        if self._time:
            time = time - out[DELAY] - out[TIME_SHIFT]
            values[self._time] = self._map.reference_time + time
        if self._has_sky:
            direction = self._evaluator.network.direction(given["ra"], given["dec"], 0.0)
            longitude, sine = self._given.network.sky_position(direction, time)
            values["ra"] = wrap(longitude, self._ra_start, 2 * np.pi)
            values["dec"] = np.arcsin(sine)
            log_jacobian -= np.log1p(1e-16 - sine**2) / 2
        if self._shifts_phase and self._phase:
            shifted = given[self._phase] - out[PHASE_SHIFT]
            values[self._phase] = wrap(shifted, self._start(self._phase), 2 * np.pi)
        if self._has_snr:
            log_distance = np.log(out[POWER]) / 2 - given[_DISTANCE]
            values[_DISTANCE] = distance = np.exp(log_distance)
            log_jacobian += log_distance
            out[POWER] /= distance**2
            out[OVERLAP:] /= distance
        return values, log_jacobian, out

    def _start(self, key: str) -> float:
        """Where the turn begins in which an angle is reported."""
        start, end = self.prior.bounds(key)
        return start if np.isfinite(end - start) else float(np.mean(extent(self.prior, key))) - np.pi

    def _evaluate_within_bounds(self, points: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            values, log_jacobian, out = self._solve(points)
            overlap = out[OVERLAP]
            if self._marginalises_phase:
                overlap = _log_i0(np.sqrt(overlap**2 + out[OVERLAP + 1] ** 2))
            rows = np.array([values[key] for key in self.prior.keys]).T  # Each column stays contiguous.
            return self.prior.log_density(rows) + log_jacobian, overlap - out[POWER] / 2

    def excess(self, points: Array) -> Array:
        """How far each point lies beyond the region where its patch is trusted. Zero within it."""
        return self._solve(points)[2][EXCESS]

    def to_parameters(self, points: Array, rng: np.random.Generator) -> Samples:
        """Points by name, with the phase and any other parameter that was left out drawn anew."""
        points = points.copy()
        if self._folds_psi:
            points[:, self._index["psi"]] += self._copies("psi", np.pi / 2, len(points), rng)
        values, _, out = self._solve(points)
        for key in self._left_out:
            if key == self._phase:
                overlap = out[OVERLAP] + 1j * out[OVERLAP + 1]
                offset = rng.vonmises(-np.angle(overlap), np.abs(overlap)) / 2 % np.pi
                values[key] = values[key] + offset + self._copies(key, np.pi, len(points), rng)
            else:
                values[key] = rng.uniform(*self.prior.bounds(key), len(points))
        # A prior that is short of a whole period by rounding must still hold every point.
        return {key: np.clip(values[key], *self.prior.bounds(key)) for key in self.prior.keys}

    def _copies(self, key: str, period: float, count: int, rng: np.random.Generator) -> Array:
        return period * rng.integers(round(np.ptp(self.prior.bounds(key)) / period), size=count)

    def from_parameters(self, samples: Parameters) -> Array:
        """The coordinates of points given by name."""
        values = {key: np.asarray(samples[key], dtype=float) for key in self.prior.keys}
        columns = self._map.columns(values)
        out = self._given(columns, self._flags & OBSERVED_PHASE)
        if self._shifts_phase and self._phase:
            values[self._phase] = values[self._phase] + out[PHASE_SHIFT]
            out[POWER] = self._given(columns)[POWER]
        if self._time:
            values[self._time] = columns[TIME] + out[DELAY] + out[TIME_SHIFT]
        if self._has_sky:
            direction = self._given.network.direction(
                columns[LONGITUDE], columns[SINE_LATITUDE], columns[TIME]
            )
            values["ra"], values["dec"] = self._evaluator.network.sky_position(direction, 0.0)
        for key in self._by_cosine:
            values[key] = np.cos(values[key])
        if self._has_snr:
            values[_DISTANCE] = np.log(np.maximum(out[POWER], 1e-300)) / 2  # Zero far beyond the patches.
        return self.wrap(np.column_stack([values[key] for key in self.keys]))

    def from_triggers(self, templates: Array, triggers: Triggers, rng: np.random.Generator) -> Array:
        """Rough sampling coordinates for templates, from how each met the data.

        The sky position and orientation are those of prior draws that about fit its delays.

        Parameters
        ----------
        templates : ndarray, shape (n, free parameters)
        triggers : Triggers
        rng : numpy.random.Generator

        Returns
        -------
        ndarray, shape (n, coordinates)
        """
        drawn = self._extrinsic_like(triggers, rng)
        times = triggers.times[:, np.argmax(self._snrs)]
        snrs = np.sqrt(2 * triggers.scores)
        intrinsic = np.isin(self.prior.keys, self._map.intrinsic_keys)
        samples = self.prior.as_samples(np.where(intrinsic, templates, drawn))
        points = self.from_parameters(samples)
        blur = rng.standard_normal((3, len(points))) / np.maximum(snrs, 3)
        if self._time:
            shift = self._given(self._map.columns(samples))[TIME_SHIFT]
            points[:, self._index[self._time]] = (
                times + shift + 0.01 * blur[0] + 2e-4 * rng.normal(size=len(shift))
            )
        if self._has_snr:
            points[:, self._index[_DISTANCE]] = np.log(np.maximum(snrs, 1)) + 2 * blur[1]
        if self._shifts_phase and self._phase:
            points[:, self._index[self._phase]] = blur[2] + np.pi * rng.integers(2, size=len(points))
        return self.wrap(points)

    def _extrinsic_like(self, triggers: Triggers, rng: np.random.Generator) -> Array:
        drawn = self.prior.draw(len(triggers), rng)
        loudest = np.argmax(self._snrs)
        columns = self._map.columns(self.prior.as_samples(drawn))
        delays = respond(self._given.network, columns, len(drawn))[2].T
        offered = rng.integers(len(drawn), size=(_OFFERED_DRAWS, len(drawn)))
        misses = delays[offered] - triggers.times
        misses = (misses - misses[..., [loudest]]) * triggers.snrs / _TIMING
        # A detector's peak may be noise, so a miss costs no more than that peak is worth.
        worth = np.maximum(triggers.snrs**2 - _NOISE_PEAK**2, 0)
        chances = rng.gumbel(size=offered.shape) - np.minimum(misses**2, worth).sum(axis=2) / 2
        return drawn[offered[np.argmax(chances, axis=0), np.arange(len(drawn))]]

    def with_extrinsic_of(self, points: Array, others: Array, rng: np.random.Generator) -> Array:
        """`points` with the sky position, orientation and loudness of `others`, whose signal is the same."""
        joined = others[rng.integers(len(others), size=len(points))]
        kept = [*self.intrinsic, *([self._index[self._time]] if self._time else [])]
        joined[:, kept] = points[:, kept]
        if self._shifts_phase and self._phase:
            # The odd harmonics of another binary may have the other sign.
            joined[:, self._index[self._phase]] += np.pi * rng.integers(2, size=len(points))
        return self.wrap(joined)

    def own_moves(self, population: Array) -> list[Move]:
        """Jumps between the symmetric peaks, and steps along the sheet that a loud signal leaves."""
        keys = [*self._map.sky_keys, "theta_jn" if "theta_jn" in self._index else "cos_theta_jn", "psi"]
        jumps: list[Move] = [self._jump]
        if self._phase in self._index and not self._shifts_phase:
            jumps.append(self._jump_to_copy)
        if seams.EXCHANGES_BODIES(self._is_unordered):
            jumps.append(self._exchange)
        if len(self._snrs) == 1 or not set(keys) <= self._index.keys():
            return jumps
        if self._map.past_pole or (keys[0] == "ra" and not self._has_sky):
            return jumps  # The steps need the cosines as coordinates.
        columns = [self._index[key] for key in keys]
        carrier = float(np.median([patch.carrier for patch in self._evaluator.patches]))
        sky = SkyMoves(self, self._evaluator.network, columns, self._snrs, carrier)
        return [*jumps, *sky.tuned(population)]

    def _jump(self, points: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Mirror the sky, flip the inclination, and turn the polarisation and phase, each at random."""
        proposed = points.copy()
        mirror, flip, turn, redraw, half = rng.random((5, len(points))) < 0.5
        if self._has_sky:
            proposed[mirror, self._index["ra"]] *= -1
        for key in self._index.keys() & INCLINATIONS:
            opposite = np.pi if key in self._map.past_pole else 0.0
            proposed[flip, self._index[key]] = opposite - proposed[flip, self._index[key]]
        if "psi" in self._index:
            angle = np.where(redraw, rng.uniform(-1, 1, len(points)), rng.choice([-1, 1], len(points)) * turn)
            proposed[:, self._index["psi"]] += np.pi / 2 * angle
        if self._shifts_phase and self._phase:
            proposed[half, self._index[self._phase]] += np.pi
        return self.wrap(proposed), 0.0

    def _jump_to_copy(self, points: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Move to where the (2, 2) mode repeats. A prior on the phase may hold any number of such copies."""
        proposed = points.copy()
        quarter_turns = rng.integers(-2, 3, len(points)) * ("psi" in self._index)
        if "psi" in self._index:
            proposed[:, self._index["psi"]] += np.pi / 2 * quarter_turns
        # Each quarter turn of psi changes the signal's sign, which `delta_phase` already takes up.
        steps = rng.integers(-2, 3, len(points)) + quarter_turns / 2 * (self._phase == "phase")
        proposed[:, self._index[str(self._phase)]] += np.pi * steps
        return self.wrap(proposed), 0.0

    def _exchange(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array | float]:
        """Exchange the bodies of half the points. The signal stays the same, but for a half turn of phase."""
        proposed = points.copy()
        rows = np.flatnonzero(rng.random(len(points)) < 0.5)
        given = {self.keys[index]: points[rows, index] for index in self.intrinsic}
        for key, values in (exchanged_samples(given) or {}).items():
            proposed[rows, self._index[key]] = values
        if self._shifts_phase and self._phase:
            proposed[rows, self._index[self._phase]] += np.pi * rng.integers(2, size=len(rows))
        # The Jacobian of q to 1 / q is the ratio of the new q to the old.
        column = self._index.get("mass_ratio")
        return self.wrap(proposed), 0.0 if column is None else np.log(proposed[:, column] / points[:, column])
