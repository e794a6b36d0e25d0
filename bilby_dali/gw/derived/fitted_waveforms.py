"""Binned waveforms from a fit to a few hundred of them, which spares the model a call for each sample.

The dominant harmonic of an aligned binary depends on distance, inclination and phase in a known way. Across
one posterior, the amplitude and phase that remain are close to polynomials in the masses and spins.
"""

from typing import Self

import numpy as np
from bilby.gw.conversion import component_masses_to_chirp_mass
from scipy.linalg import solve_triangular

from ...core.arrays import Array, Samples
from ...core.circle import wrap
from ...core.monomials import Monomials
from ...core.trigonometry import phasor
from ..inner_products.binned import Binned, Ratios, source_arguments
from ..inner_products.marginalisation import Marginalisation
from ..inner_products.protocol import DetectorProducts, Times, take

_DEGREE = 6
_HELD_OUT = 80  # Samples at which the fit is only tested.
_LEAST_SAMPLES = 2000  # With fewer, the fit's own calls would leave little to save.
_AT_ONCE = 5000  # Samples, which bounds the memory.
_SNR_ERROR = 0.005  # Half the 0.01 that is promised, since most samples are not tested.
_NOISE_SNR = 3.0  # The most that noise is expected to add along the fit's error.
_ROUNDING = 1e-9
_MASSES_AND_SPINS = ("mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2")
_VIEW = ("luminosity_distance", "theta_jn", "phase")


class FittedWaveforms:
    """A `ProductSource` that gives no value for a signal so loud that the fit's error would show.

    Make one with `across`.
    """

    def __init__(self, binned: Binned, sums: Marginalisation, samples: Samples) -> None:
        self.description = f"a fit to {binned.description}"
        self.rows_at_once = binned.rows_at_once
        self._binned = binned
        self._setup = sums.setup
        self._has_own_distance = not sums.covers("distance")
        coordinates = _coordinates(source_arguments(sums.setup, samples))
        self._centre = coordinates.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(coordinates.T))
        varies = variances > _ROUNDING**2
        self._whitening = axes[:, varies] / np.sqrt(variances[varies])
        self._monomials = Monomials.up_to(int(varies.sum()), _DEGREE)

        fitted, held_out = self._telling_rows(coordinates)
        known = take(samples, np.concatenate([fitted, held_out]))
        exact = binned.waveforms(known)
        values = self._smooth_values(exact[: len(fitted)], take(samples, fitted))
        self._coefficients = np.linalg.lstsq(self._terms(coordinates[fitted]), np.nan_to_num(values))[0]
        self._error = binned.relative_errors(self.waveforms(known).polarisations, exact.polarisations).max()

    @classmethod
    def across(cls, binned: Binned, sums: Marginalisation, samples: Samples) -> Self | None:
        """The fit for `samples`, which are in random order. None unless they suit it."""
        if len(samples["psi"]) < _LEAST_SAMPLES:
            return None
        arguments = source_arguments(sums.setup, samples)
        if any(np.ptp(arguments[key]) > 0 for key in arguments.keys() - {*_MASSES_AND_SPINS, *_VIEW}):
            return None
        # Higher modes and precession each change the ratio of the polarisations.
        first = binned.waveforms(take(samples, slice(3))).polarisations
        views = _views(take(arguments, slice(3)))
        from_plus = views * (first[:, :1] / views[:, :1])
        has_one_harmonic = binned.relative_errors(from_plus, first).max() < _ROUNDING
        return cls(binned, sums, samples) if has_one_harmonic else None

    def waveforms(self, samples: Samples) -> Ratios:
        """See `ProductSource`."""
        arguments = source_arguments(self._setup, samples)
        values = self._terms(_coordinates(arguments)) @ self._coefficients
        amplitudes, phases = np.split(values[:, :-1], 2, axis=1)
        harmonic = amplitudes * phasor(phases)
        return Ratios(_views(arguments) * harmonic[:, None], values[:, -1])

    def products(
        self, waveforms: Ratios, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """See `ProductSource`."""
        found = self._binned.products(waveforms, samples, times, each_curve)
        if times is None and not each_curve:
            matched, optimal = found.snrs
            # A distance that is yet to be drawn will bring the optimal SNR near the matched-filter one.
            snrs = np.maximum(np.abs(matched), optimal) if self._has_own_distance else np.abs(matched)
            loudest = snrs.max(axis=1) + _NOISE_SNR
            found.powers[~(self._error * loudest < _SNR_ERROR)] = np.nan
        return found

    def _terms(self, coordinates: Array) -> Array:
        return self._monomials((coordinates - self._centre) @ self._whitening)

    def _telling_rows(self, coordinates: Array) -> tuple[Array, Array]:
        """The rows to fit and those to test. Both favour outlying samples, where a polynomial errs most."""
        count = len(self._monomials)
        terms = self._terms(coordinates[:_AT_ONCE])
        gram = terms.T @ terms
        factor = np.linalg.cholesky(gram + _ROUNDING * np.diag(np.diag(gram)))
        leverages = [
            np.sum(solve_triangular(factor, self._terms(part).T, lower=True) ** 2, axis=0)
            for part in np.split(coordinates, range(_AT_ONCE, len(coordinates), _AT_ONCE))
        ]
        ranked = count + np.argsort(-np.concatenate(leverages)[count:], kind="stable")
        tested_ranks = np.unique(np.geomspace(count, len(ranked) - 1, _HELD_OUT).astype(int))
        return np.concatenate([np.arange(count), ranked[:count]]), ranked[tested_ranks]

    def _smooth_values(self, waveforms: Ratios, samples: Samples) -> Array:
        """Each row holds the harmonic's amplitude at every node, its phase at every node, and its lag."""
        harmonic = waveforms.polarisations[:, 0] / _views(source_arguments(self._setup, samples))[:, 0]
        phases = np.unwrap(np.angle(harmonic), axis=1)
        # The models agree on the phase at their reference frequency, which fixes each row's whole turns.
        reference_frequency = self._setup.parameter_map.reference_frequency
        node = np.argmin(np.abs(self._binned.frequencies - reference_frequency))
        offsets = phases[:, node] - phases[0, node]
        phases += (wrap(offsets, -np.pi, 2 * np.pi) - offsets)[:, None]
        return np.column_stack([np.abs(harmonic), phases, waveforms.lags])


def _coordinates(arguments: Samples) -> Array:
    mass_1, mass_2 = arguments["mass_1"], arguments["mass_2"]
    chirp_mass = component_masses_to_chirp_mass(mass_1, mass_2)
    spins = [arguments[f"a_{body}"] * np.cos(arguments[f"tilt_{body}"]) for body in "12"]
    return np.column_stack([np.log(chirp_mass), np.log(mass_2 / mass_1), *spins])


def _views(arguments: Samples) -> Array:
    """The factors from the dominant harmonic to plus and cross. Shape (samples, 2, 1)."""
    cosine = np.cos(arguments["theta_jn"])
    scale = np.exp(2j * arguments["phase"]) / arguments["luminosity_distance"]
    return np.column_stack([scale * (1 + cosine**2) / 2, -1j * scale * cosine])[..., None]
