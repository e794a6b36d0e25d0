"""The importance weight of each binary, and a few whole samples to go with it."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from ....core.arrays import Array, Samples
from ....core.rows import Rows
from ...detectors.calibration import CalibrationDraws, ResponseCurves
from ...parameters.parameter_map import PHASE
from ..extrinsic.marginalisation import Effort, marginalise_extrinsic
from ..extrinsic.priors import ExtrinsicPriors
from ..extrinsic.proposal import Components
from ..relative_binning.products import Heterodyned, RelativeBinning
from .cube import IntrinsicCube

#: From samples, to where they move, the exact ln L there, and the log of the weight that the move adds.
ExactStep: TypeAlias = Callable[[Samples], tuple[Samples, Array, Array | float]]


@dataclass(frozen=True)
class WeightedPoints(Rows):
    """Binaries, each with a few picks among its views.

    Attributes
    ----------
    cube : ndarray, shape (n, coordinates)
    log_weights : ndarray, shape (n, picks)
        Their sum is the binary's weight.
    points : ndarray, shape (n, picks, keys)
    log_likelihood, approximate : ndarray, shape (n, picks)
        What the weights follow, and the value before any call of the exact likelihood.
    view_coordinates : ndarray, shape (n, picks, drawn)
    view_log_weights : ndarray, shape (n,)
        The weight from the sum over views alone, which the picks follow evenly.
    variances : ndarray, shape (n,)
        The relative variance of that sum, times its number of draws.
    exact_calls : ndarray, shape (n,)
    """

    cube: Array
    log_weights: Array
    points: Array
    log_likelihood: Array
    approximate: Array
    extrinsic_coordinates: Array
    marginal_log_weights: Array
    variances: Array
    exact_calls: Array

    @property
    def totals(self) -> Array:
        """Each binary's log weight."""
        return np.logaddexp.reduce(self.log_weights, axis=1)

    def arrays(self) -> dict[str, Array]:
        """The fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


class ImportanceWeights:
    """Weighs binaries of the cube against the data.

    Parameters
    ----------
    signals : RelativeBinning
    views : ExtrinsicPriors
    calibration : CalibrationDraws or ResponseCurves, optional
    exact : ExactStep, optional

    Attributes
    ----------
    keys : list of str
        The columns of the samples: every free parameter, whether or not the likelihood marginalises it.
    """

    def __init__(
        self,
        binning: RelativeBinning,
        extrinsic_priors: ExtrinsicPriors,
        calibration: CalibrationDraws | ResponseCurves | None = None,
        exact: ExactStep | None = None,
    ) -> None:
        self.binning = binning
        self.extrinsic_priors = extrinsic_priors
        self.calibration = calibration
        self.exact = exact
        self._map = binning.setup.parameter_map
        self.cube = IntrinsicCube(self._map)
        self._prior = self._map.prior
        self.keys = self._prior.keys + (calibration.keys if calibration else [])
        trial = np.random.default_rng(0).random((len(self._map.survey), self.cube.size))
        allowed = [self._allows(trial, survey) for survey in (self._map.survey, self._map.survey[::-1])]
        self._can_screen = np.array_equal(allowed[0], allowed[1])

    def _allows(self, cube: Array, survey: Array) -> Array:
        samples = self.cube.with_any_extrinsic(cube, survey)
        return np.isfinite(self._prior.log_density(self._prior.as_points(samples)))

    def is_allowed(self, cube: Array) -> Array:
        """Whether each binary may be in the prior, as far as that is known before its view."""
        return self._allows(cube, self._map.survey) if self._can_screen else np.ones(len(cube), dtype=bool)

    def waves(self, cube: Array) -> tuple[Heterodyned, Array]:
        """The waveforms of binaries, and a view of each in which whatever is fixed has its value."""
        samples = self.cube.with_any_extrinsic(cube)
        intrinsic, given = self.binning.read(samples)
        given[PHASE] = self._prior.fixed.get("delta_phase", given[PHASE])
        return self.binning.heterodyned(intrinsic), np.ascontiguousarray(given.T)

    def weigh(
        self,
        cube: Array,
        log_proposal: Array,
        components: Components,
        effort: Effort,
        is_final: bool,
        seed: int,
        known: tuple[Heterodyned, Array] | None = None,
    ) -> WeightedPoints:
        """Weigh binaries that were drawn with the density `log_proposal`.

        If it `refines`, the weights go on to the whole likelihood, with calibration and any exact step.
        `known` is what `waves` gives, if that is at hand.
        """
        rng = np.random.default_rng(seed)
        (waves, given) = known or self.waves(cube)
        binning = self.binning
        model = self.extrinsic_priors.space, binning.harmonics, binning.summary, self.extrinsic_priors.network
        log_sums, variances, extrinsic, coordinates, values = marginalise_extrinsic(
            waves.ratios, waves.shifts, given, components, *model, effort, rng
        )
        named, log_volume = self.cube.to_parameters(cube)
        alive = np.flatnonzero(np.isfinite(log_sums))
        owners = np.repeat(alive, effort.resampled)
        shape = (len(alive), effort.resampled)
        samples = self.extrinsic_priors.to_parameters(
            extrinsic[alive].reshape(len(owners), extrinsic.shape[2]).T, rng
        )
        samples |= {key: value[owners] for key, value in named.items()}
        with np.errstate(invalid="ignore"):
            log_prior = self._prior.log_density(
                self._prior.as_points(samples)
            ) - self.extrinsic_priors.log_density(samples)
        log_weights = (log_sums + log_volume - log_proposal)[owners] + log_prior - np.log(effort.resampled)
        log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
        values = values[alive].ravel()
        marginal_log_weights = np.logaddexp.reduce(log_weights.reshape(shape), axis=1)
        if is_final and len(owners):
            log_weights -= effort.beta * values
            if self.calibration:
                found = binning.products(waves, owners, binning.read(samples)[1])
                drawn, values, log_ratio = self.calibration(found.overlaps, found.powers, rng)
                samples = samples | drawn
                log_weights = log_weights + log_ratio
            log_weights += values
        points = np.column_stack([samples.get(key, np.zeros(len(owners))) for key in self.keys])
        weighted = WeightedPoints(
            cube[alive],
            log_weights.reshape(shape),
            points.reshape(*shape, len(self.keys)),
            values.reshape(shape),
            values.reshape(shape).copy(),
            coordinates[alive],
            marginal_log_weights,
            variances[alive] * effort.draws,
            np.zeros(len(alive), dtype=int),
        )
        if is_final and self.exact and np.isfinite(log_weights).any():
            self._make_exact(weighted, self.exact, rng)
        return weighted

    def _make_exact(self, weighted: WeightedPoints, exact: ExactStep, rng: np.random.Generator) -> None:
        """Keep one pick of each binary, and the light binaries only by roulette, and weigh those exactly."""
        totals = weighted.totals
        level = min(logsumexp(totals) - np.log(len(totals)), np.quantile(np.maximum(totals, -1e300), 0.9))
        rows = np.flatnonzero(totals - level > -rng.standard_exponential(len(totals)))
        resampled = np.argmax(
            weighted.log_weights[rows] + rng.gumbel(size=weighted.log_weights[rows].shape), axis=1
        )
        moved, values, log_ratio = exact(
            dict(zip(self.keys, weighted.points[rows, resampled].T, strict=True))
        )
        weighted.log_weights[:] = -np.inf
        weighted.log_weights[rows, resampled] = (
            np.maximum(totals[rows], level) + values - weighted.approximate[rows, resampled] + log_ratio
        )
        weighted.points[rows, resampled] = np.column_stack([moved[key] for key in self.keys])
        weighted.log_likelihood[rows, resampled] = values
        weighted.exact_calls[rows] = 1
