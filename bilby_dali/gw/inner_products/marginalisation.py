"""From inner products to the likelihood that bilby gives, with its marginalisations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array, Parameters, Samples
from ..detectors.quadrature import log_likelihoods
from ..setup import Setup
from .protocol import DetectorProducts, ProductSource, Times, take
from .sums import lookup_table, sum_terms

# How far below the best time, in ln L with phase and distance at their best, another time is still looked at.
# It exceeds the depth of the sums, since a calibration curve or a time between two steps may fit better.
_TIME_DEPTH = 25.0


@dataclass(frozen=True)
class Sums:
    """The marginalised log likelihood ratios of some samples.

    Attributes
    ----------
    network : ndarray, shape (samples,)
    detectors : ndarray, shape (samples, detectors)
        Each detector's alone, if they were asked for.
    curves : ndarray of int, shape (samples,)
        A draw from the posterior of the calibration curves, if those are marginalised.
    products : DetectorProducts
        The products without any curve, on the grid of times if time is marginalised.
    """

    network: Array
    detectors: Array
    curves: Array
    products: DetectorProducts


@dataclass(frozen=True, eq=False)
class Marginalisation:
    """The sums that one likelihood makes over time, phase, distance and calibration curves.

    Attributes
    ----------
    setup : Setup
    distances : ndarray
        From `distance_table`, or `NO_DISTANCE`.
    jitters : bool
        Whether the grid of times is moved by the parameter `time_jitter`.
    """

    setup: Setup
    distances: Array
    jitters: bool

    def covers(self, name: str) -> bool:
        """Whether "time", "phase", "distance" or "calibration" is marginalised."""
        return name in self.setup.marginalised

    @property
    def time_step(self) -> float:
        """The spacing of bilby's grid of times, in s."""
        return 2 / float(self.setup.generator.sampling_frequency)

    @cached_property
    def _grid(self) -> tuple[float, int]:
        """The first time that the prior can reach with any jitter, in s into the data, and how many do."""
        start = self.setup.observation.start_time
        low, high = ((time - start) / self.time_step for time in self.setup.parameter_map.time_range)
        first = max(np.floor(low) - 1, 0)
        last = min(np.ceil(high), round(self.setup.generator.duration / self.time_step) - 1)
        return first * self.time_step, int(last - first) + 1

    def times(self, parameters: Parameters) -> Times:
        """The times that bilby sums over. Without a jitter, one row serves for all samples."""
        first, steps = self._grid
        jitter = np.atleast_1d(parameters.get("time_jitter", 0.0) if self.jitters else 0.0)
        return Times(first + jitter, steps, self.time_step)

    def log_time_prior(self, times: Times, ahead: float = 0.0) -> Array:
        """The log of the prior's weight of each time, taken `ahead` s later. Shape (samples, steps)."""
        gps_times = self.setup.observation.start_time + (times.grid + ahead)
        with np.errstate(divide="ignore"):
            return np.log(self.setup.priors["geocent_time"].prob(gps_times) * times.step)

    def time_weights(self, times: Times) -> Array:
        """The log weights of the likelihood's sum. bilby gives each time the prior's weight of the next."""
        return self.log_time_prior(times, ahead=times.step)

    def at_one_mpc(self, overlaps: Array, powers: Array, parameters: Parameters) -> tuple[Array, Array]:
        """Products of shape (samples, terms) as the sums take them: rescaled if distance is marginalised."""
        if not self.covers("distance"):
            return np.ascontiguousarray(overlaps), np.ascontiguousarray(powers)
        distance = np.reshape(parameters["luminosity_distance"], (-1, 1))
        return np.ascontiguousarray(overlaps * distance), np.ascontiguousarray(powers * distance**2)

    def sum(
        self,
        overlaps: Array,
        powers: Array,
        parameters: Parameters,
        log_weights: Array,
        rng: np.random.Generator | None = None,
    ) -> tuple[Array, Array]:
        """`sum_terms` for products at the distance of `parameters`. Only an `rng` makes its draws random."""
        quantiles = np.zeros(len(powers)) if rng is None else rng.random(len(powers))
        over_phase = self.covers("phase")
        overlaps, powers = self.at_one_mpc(overlaps, powers, parameters)
        return sum_terms(
            overlaps, powers, log_weights, quantiles, over_phase, self.distances, self._lookup_table
        )

    @property
    def _lookup_table(self) -> Array:
        return lookup_table(self._distance_bytes, self.covers("phase"))

    @cached_property
    def _distance_bytes(self) -> bytes:
        return self.distances.tobytes()

    def from_products(self, overlaps: Array, powers: Array, parameters: Parameters) -> Array:
        """The log likelihood ratio from (d|h) and (h|h), if time is not marginalised. NaN stays NaN.

        They have shape (samples,), or (samples, curves) if calibration is marginalised.
        """
        overlaps = np.atleast_1d(overlaps)
        powers = np.atleast_1d(powers)
        if powers.ndim == 2:
            return self.sum(overlaps, powers, parameters, _even_weights(powers.shape[1]))[0]
        if not (self.covers("phase") or self.covers("distance")):
            return overlaps.real - powers / 2
        overlaps, powers = self.at_one_mpc(overlaps[:, None], powers[:, None], parameters)
        values = log_likelihoods(overlaps, powers[:, 0], self.covers("phase"), self.distances)[:, 0]
        values[np.isnan(powers + overlaps)[:, 0]] = np.nan
        return values

    def from_form(self, form: Any, parameters: Parameters) -> Array:
        """The log likelihood ratio of a `Form`, at one point or at arrays of points. NaN stays NaN."""
        if not self.covers("time"):
            overlaps, powers = form.inner_products(parameters)
            return self.from_products(overlaps, powers, parameters)
        if self.covers("calibration") and (source := form.product_source()):
            return self.log_likelihoods(source, _as_arrays(self.setup, parameters))
        times = self.times(parameters)
        origin = self.setup.observation.start_time - self.setup.parameter_map.reference_time
        overlaps, powers = form.time_series(parameters, times.first + origin, times.steps, times.step)
        return self.sum(overlaps, powers[:, None], parameters, self.time_weights(times))[0]

    def log_likelihoods(self, source: ProductSource, samples: Samples) -> Array:
        """The network's log likelihood ratio at any number of samples."""
        count = len(samples["psi"])
        values = np.empty(count)
        for first in range(0, count, source.rows_at_once):
            rows = slice(first, first + source.rows_at_once)
            part = take(samples, rows)
            values[rows] = self.sums(source, source.waveforms(part), part).network
        return values

    def sums(
        self,
        source: ProductSource,
        waveforms: Any,
        samples: Samples,
        each_detector: bool = False,
        rng: np.random.Generator | None = None,
    ) -> Sums:
        """Make all the likelihood's sums, for `samples` whose `waveforms` the `source` has made."""
        times = self.times_of(samples) if self.covers("time") else None
        plain = source.products(waveforms, samples, times)
        log_weights = _even_weights(1) if times is None else self.time_weights(times)
        if not self.covers("calibration") and times is None:
            channels = _channels(plain, each_detector)
            each = [
                self.from_products(overlaps[:, 0], powers[:, 0], samples) for overlaps, powers in channels
            ]
            return Sums(each[0], np.array(each).T[:, 1:], np.zeros(len(plain), dtype=int), plain)
        if not self.covers("calibration"):
            values, drawn = self._sum_each(plain, samples, log_weights, each_detector, None)
            return Sums(values[:, 0], values[:, 1:], drawn, plain)
        matters = np.ones((len(plain), 1), dtype=bool)
        if times is not None:
            channels = _channels(plain, each_detector)
            matters = np.any([self.matters(*channel, samples, log_weights) for channel in channels], axis=0)
        values = np.full((len(plain), 1 + each_detector * plain.powers.shape[1]), -np.inf)
        drawn = np.zeros(len(plain), dtype=int)
        # All curves at all times would be too many terms, so the times that matter are added one by one.
        for step in np.flatnonzero(matters.any(axis=0)):
            rows = np.flatnonzero(matters[:, step])
            part = take(samples, rows)
            moment = times and Times(times.first[rows] + step * times.step, 1, times.step)
            found = source.products(waveforms[rows], part, moment, each_curve=True)
            weights = _even_weights(found.powers.shape[2])
            added, candidates = self._sum_each(found, part, weights, each_detector, rng)
            added += log_weights[rows % len(log_weights), step, None]
            with np.errstate(invalid="ignore"):
                values[rows] = np.logaddexp(values[rows], added)
            if rng is not None:
                replaces = rng.random(len(rows)) < np.exp(added[:, 0] - values[rows, 0])
                drawn[rows[replaces]] = candidates[replaces]
        values[np.isnan(plain.overlaps.sum(axis=(1, 2)) + plain.powers.sum(axis=(1, 2)))] = np.nan
        return Sums(values[:, 0], values[:, 1:], drawn, plain)

    def times_of(self, samples: Samples) -> Times:
        """`times`, with a row for every sample."""
        times = self.times(samples)
        return Times(times.first + np.zeros(len(samples["psi"])), times.steps, times.step)

    def _sum_each(
        self,
        products: DetectorProducts,
        samples: Samples,
        log_weights: Array,
        each_detector: bool,
        rng: np.random.Generator | None,
    ) -> tuple[Array, Array]:
        """The sums of the network and then of each detector, as columns, and the network's drawn terms."""
        found = [self.sum(*pair, samples, log_weights, rng) for pair in _channels(products, each_detector)]
        return np.column_stack([values for values, _ in found]), found[0][1]

    def matters(self, overlaps: Array, powers: Array, samples: Samples, log_weights: Array) -> Array:
        """Whether each time could add to a sum, whatever the phase. Shape (samples, times)."""
        overlaps, powers = self.at_one_mpc(overlaps, powers, samples)
        sizes = np.abs(overlaps)
        gain: Array | float = 1.0
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.covers("distance"):
                gain = np.clip(sizes / powers, 1 / self.distances[0, -1], 1 / self.distances[0, 0])
            bounds = log_weights + gain * sizes - gain**2 * powers / 2
            return bounds > bounds.max(axis=1, keepdims=True) - _TIME_DEPTH


def _even_weights(count: int) -> Array:
    return np.full((1, count), -np.log(count))


def _channels(products: DetectorProducts, each_detector: bool) -> list[tuple[Array, Array]]:
    """The network's products, and then those of each detector if wanted."""
    network = products.network()
    detectors = range(products.powers.shape[1] if each_detector else 0)
    return [
        (network.overlaps[:, 0], network.powers[:, 0]),
        *((products.overlaps[:, d], products.powers[:, d]) for d in detectors),
    ]


def _as_arrays(setup: Setup, parameters: Parameters) -> Samples:
    """One point or arrays of points as columns of one length, with the fixed parameters."""
    given = {
        key: np.atleast_1d(value) for key, value in {**setup.parameter_map.prior.fixed, **parameters}.items()
    }
    numbers = {key: value for key, value in given.items() if value.dtype.kind in "fiu"}
    return dict(zip(numbers, np.broadcast_arrays(*numbers.values()), strict=True))
