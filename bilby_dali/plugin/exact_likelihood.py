"""bilby's exact likelihood, with no wait for its distance table and with finer draws afterwards."""

from functools import cached_property
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.utils import logger, random
from bilby.gw.likelihood import GravitationalWaveTransient

from ..core.arrays import Array, Parameters
from ..core.files import atomic_path
from ..gw.derived.draws import within_prior
from ..gw.detectors.observation import Observation
from ..gw.detectors.quadrature import (
    NO_DISTANCE,
    distance_table,
    draw_distance_and_phase,
    log_likelihoods,
    log_terms,
    sum_over_time,
)
from ..gw.detectors.relative_binning import Grid
from ..sampling.posterior import Posterior
from ..sampling.priors import VectorPrior, copy_priors
from .residual import data_faults

_TABLE_SHAPE = (400, 800)
_LEAST_TIME_RATE = 16384.0  # Hz
_TIME_RATE_PER_SNR = 1000.0  # Hz; it resolves the posterior of a signal near 150 Hz


class ExactTransient(GravitationalWaveTransient):
    """`GravitationalWaveTransient` with its sum over distance done by quadrature."""

    _distance_table = NO_DISTANCE

    @property
    def priors(self) -> Any:
        """The priors, with the marginalised parameters still free."""
        return self._prior

    @priors.setter
    def priors(self, priors: Any) -> None:
        GravitationalWaveTransient.priors.fset(self, priors)
        if isinstance(priors, PriorDict):
            self._prior = copy_priors(priors)  # bilby's own copy loses the conversion function.

    def _setup_distance_marginalization(self, lookup_table: Any = None) -> None:
        self._distance_table = distance_table(self._distance_array, self.distance_prior_array)
        if isinstance(lookup_table, str):
            self._lookup_table_filename = lookup_table.removesuffix(".npz") + ".npz"
        if lookup_table is not None:
            logger.info("DALI sums over distance directly, so it does not read the lookup table.")

    def distance_marginalized_likelihood(
        self, d_inner_h: Any, h_inner_h: Any, parameters: Parameters | None = None
    ) -> Any:
        """The log likelihood ratio summed over distance, from inner products at the parameters' distance."""
        distance = (self.parameters if parameters is None else parameters)["luminosity_distance"]
        powers = np.atleast_1d(np.real(h_inner_h)).astype(float) * distance**2
        overlaps = np.array(d_inner_h, dtype=complex, order="C").reshape(len(powers), -1) * distance
        values = log_likelihoods(overlaps, powers, bool(self.phase_marginalization), self._distance_table)
        return values.reshape(np.shape(d_inner_h))[()]

    def time_marginalized_likelihood(
        self, d_inner_h_tc_array: Array, h_inner_h: Any, parameters: Parameters | None = None
    ) -> Any:
        """The log likelihood ratio summed over time, and over whatever else is marginalised."""
        parameters = self.parameters if parameters is None else parameters
        if not self.distance_marginalization:
            return super().time_marginalized_likelihood(d_inner_h_tc_array, h_inner_h, parameters=parameters)
        # Knowing the prior's weights lets most of the sums over distance be skipped.
        times = self._times + (parameters["time_jitter"] if self.jitter_time else 0.0)
        weights = self.priors["geocent_time"].prob(times) * self._delta_tc
        inside = weights > 0
        distance = parameters["luminosity_distance"]
        values = sum_over_time(
            np.ascontiguousarray(np.atleast_2d(d_inner_h_tc_array)[:, inside]) * distance,
            np.atleast_1d(np.real(h_inner_h)) * distance**2,
            weights[None, inside],
            bool(self.phase_marginalization),
            self._distance_table,
        )
        return values.reshape(np.shape(h_inner_h))[()]

    @property
    def cached_lookup_table_filename(self) -> str:
        """A file with the distance table in bilby's format, written on request. bilby_pipe asks for it."""
        name = self._lookup_table_filename or ".distance_marginalization_lookup.npz"
        if self.load_lookup_table(name) is None:
            self._dist_margd_loglikelihood_array = np.empty(_TABLE_SHAPE)
            powers, overlaps = np.meshgrid(
                self._optimal_snr_squared_ref_array, self._d_inner_h_ref_array, indexing="ij"
            )
            reference = {"luminosity_distance": self._ref_dist}
            table = self.distance_marginalized_likelihood(overlaps.ravel(), powers.ravel(), reference)
            with atomic_path(name) as scratch:
                np.savez(
                    scratch,
                    distance_array=self._distance_array,
                    prior_array=self.distance_prior_array,
                    lookup_table=table.reshape(_TABLE_SHAPE),
                    reference_distance=self._ref_dist,
                    phase_marginalization=self.phase_marginalization,
                )
        return name

    def _data_faults(self, prior: VectorPrior, posterior: Posterior) -> list[str]:
        """What the residual of a posterior's best waveform says against the data."""
        return data_faults(self, prior, posterior)

    def _with_jitter(self, parameters: Parameters) -> dict[str, Any]:
        """A copy in which a missing jitter, as in an injection's parameters, is zero."""
        return {"time_jitter": 0.0, **parameters} if self.jitter_time else dict(parameters)

    def compute_per_detector_log_likelihood(self, parameters: Any = None) -> dict[str, Any]:
        """Add each detector's log likelihood ratio to `parameters`, and return a copy of them."""
        parameters = self.parameters if parameters is None else parameters
        found = super().compute_per_detector_log_likelihood(self._with_jitter(parameters))
        parameters.update({key: found[key] for key in found if key != "time_jitter"})
        return dict(parameters)

    @cached_property
    def _observation(self) -> Observation:
        return Observation.from_interferometers(self.interferometers)

    def generate_posterior_sample_from_marginalized_likelihood(
        self, parameters: Parameters | None = None
    ) -> dict[str, Any]:
        """Draw the marginalised parameters for one sample, from the exact waveform.

        bilby draws them from fixed grids, which are coarser than the posterior of a loud signal.
        """
        sample = self._with_jitter(self.parameters if parameters is None else parameters)
        if not self.marginalized_parameters:
            return sample
        rng = random.rng
        polarisations = self.waveform_generator.frequency_domain_strain(sample)
        if self.calibration_marginalization:
            jittered = dict(sample)
            if self.jitter_time:
                jittered["geocent_time"] += sample["time_jitter"]
            sample["recalib_index"] = self.generate_calibration_sample_from_marginalized_likelihood(
                polarisations, jittered
            )
        integrand, power = self._integrand(polarisations, sample | self.get_sky_frame_parameters(sample))
        overlap = integrand.sum()
        if self.time_marginalization:
            scale = sample["luminosity_distance"] if self.distance_marginalization else 1.0
            time, overlap = self._draw_time(integrand * scale, power * scale**2, sample["geocent_time"], rng)
            sample["geocent_time"] = time
            overlap = overlap / scale
        return self.draw_distance_and_phase(sample, overlap, power, rng)

    def draw_distance_and_phase(
        self, parameters: Parameters, overlap: complex, power: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        """A copy of `parameters` with those two drawn if marginalised, given its (d|h) and (h|h)."""
        sample = dict(parameters)
        scale = sample["luminosity_distance"] if self.distance_marginalization else 1.0
        products = (np.array([overlap * scale]), np.array([power * scale**2]))
        over_phase = bool(self.phase_marginalization)
        distances, turns = draw_distance_and_phase(*products, over_phase, self._distance_table, rng)
        if self.distance_marginalization:
            sample["luminosity_distance"] = distances.item()
        if over_phase:
            sample["phase"] = within_prior(sample["phase"] + turns, self.priors["phase"], rng).item()
        return sample

    def _integrand(self, polarisations: Any, parameters: Parameters) -> tuple[Array, float]:
        """The terms of (d|h) at each frequency, and (h|h), for the whole network."""
        observation = self._observation
        first = round(observation.frequencies[0] * self.interferometers.duration)
        integrand = np.zeros(len(observation.frequencies), dtype=complex)
        power = 0.0
        for ifo, weights, strain in zip(
            self.interferometers, observation.weights, observation.strain, strict=True
        ):
            signal = ifo.get_detector_response(polarisations, parameters)
            if "recalib_index" in parameters:
                signal[ifo.frequency_mask] *= self.calibration_draws[ifo.name][
                    int(parameters["recalib_index"])
                ]
            signal = signal[first : first + len(weights)]
            integrand += weights * strain.conj() * signal
            power += float(weights @ np.abs(signal) ** 2)
        return integrand, power

    def _draw_time(self, integrand: Array, power: float, origin: float, rng: Any) -> tuple[float, complex]:
        prior = self.priors["geocent_time"]
        frequencies = self._observation.frequencies
        start = self.interferometers.start_time
        low = max(prior.minimum, start)
        high = min(prior.maximum, start + self.interferometers.duration)
        middle = (low + high) / 2
        half = (high - low) / 2
        grid = Grid.covering(frequencies, 0.05 / half)
        coarse = grid.gather(integrand[None], -2 * np.pi * frequencies * (middle - origin))[0]
        times, series = grid.time_series(coarse, -half, half, _LEAST_TIME_RATE)
        rate = _TIME_RATE_PER_SNR * np.abs(series).max() / np.sqrt(power)
        if rate > 2 * _LEAST_TIME_RATE:
            times, series = grid.time_series(coarse, -half, half, rate)
        series *= np.exp(-2j * np.pi * frequencies[0] * times)
        weights = prior.prob(middle + times)
        terms = log_terms(series, power, weights, bool(self.phase_marginalization), self._distance_table)
        chances = np.exp(terms - terms.max())
        offset = rng.choice(times, p=chances / chances.sum()) + (rng.random() - 0.5) * (times[1] - times[0])
        offset = float(np.clip(offset, -half, half))
        return middle + offset, complex(coarse @ np.exp(-2j * np.pi * grid.frequencies * offset))
