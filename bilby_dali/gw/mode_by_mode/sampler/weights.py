"""The importance weight of each intrinsic point, and a few complete samples to go with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from ....checking import seams
from ....core.arrays import Array, Samples
from ....core.rows import Rows
from ....sampling.screen import Screen
from ...detectors.calibration import CalibrationDraws, ResponseCurves
from ...parameters.parameter_map import PHASE
from ..extrinsic.marginalisation import Effort, marginalise_extrinsic
from ..extrinsic.priors import ExtrinsicPriors
from ..extrinsic.proposal import Components
from ..relative_binning.products import Heterodyned, RelativeBinning
from .cube import SPIN_CORE, IntrinsicCube

#: From samples, to where they move, the exact ln L there, and the log of the weight that the move adds.
ExactStep: TypeAlias = Callable[[Samples], tuple[Samples, Array, Array | float]]


@dataclass(frozen=True)
class WeightedPoints(Rows):
    """Intrinsic points, each with a few resampled draws of the extrinsic parameters.

    Attributes
    ----------
    cube : ndarray, shape (n, coordinates)
        The intrinsic points.
    log_weights : ndarray, shape (n, resampled)
        The weights of a point's draws add up to the point's weight.
    points : ndarray, shape (n, resampled, keys)
        The complete samples.
    log_likelihood, approximate : ndarray, shape (n, resampled)
        The ln L that the weights follow, and its value before any call of the exact likelihood.
    extrinsic_coordinates : ndarray, shape (n, resampled, drawn)
        The draws in the coordinates of the extrinsic proposal.
    marginal_log_weights : ndarray, shape (n,)
        The weight from the marginalisation alone, before calibration and the exact likelihood.
    variances : ndarray, shape (n,)
        The relative variance of the marginal likelihood, times its number of draws.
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
        """Each intrinsic point's log weight, shape (n,)."""
        return np.logaddexp.reduce(self.log_weights, axis=1)


class Marginals(NamedTuple):
    """What `marginalise_extrinsic` returns, by name."""

    log_marginals: Array
    variances: Array
    extrinsic: Array
    coordinates: Array
    log_likelihoods: Array


class ImportanceWeights:
    """Computes prior times marginal likelihood over proposal, for intrinsic points.

    Parameters
    ----------
    binning : RelativeBinning
    extrinsic_priors : ExtrinsicPriors
    calibration : CalibrationDraws or ResponseCurves, optional
    exact : ExactStep, optional
        Reweights final samples to the exact likelihood.
    spin_core : float
        See `IntrinsicCube`.

    Attributes
    ----------
    cube : IntrinsicCube
    keys : list of str
        The columns of the samples: every free parameter, whether or not the likelihood marginalises it.
    dominant_beta : float
        Up to this inverse temperature, the (2, 2) mode stands for the whole waveform. Only tempering sets it.
    """

    thins_before_exact = True

    def __init__(
        self,
        binning: RelativeBinning,
        extrinsic_priors: ExtrinsicPriors,
        calibration: CalibrationDraws | ResponseCurves | None = None,
        exact: ExactStep | None = None,
        spin_core: float = SPIN_CORE,
    ) -> None:
        self.binning = binning
        self.extrinsic_priors = extrinsic_priors
        self.calibration = calibration
        self.exact = exact
        self.dominant_beta = 0.0
        self._map = binning.setup.parameter_map
        self.cube = IntrinsicCube(self._map, spin_core)
        self._prior = self._map.prior
        self.keys = self._prior.keys + (calibration.keys if calibration else [])
        self._screen = Screen(self._prior, self.cube.keys, self._map.survey)

    def is_allowed(self, cube: Array) -> Array:
        """Whether each point may be in the prior, as far as is known without its extrinsic parameters."""
        allowed = self._screen(self._prior.as_points(self.cube.with_any_extrinsic(cube)))
        return seams.ALLOWED_POINTS(allowed, points=cube, cube=self.cube)

    def waveforms(self, cube: Array, beta: float = 1.0) -> tuple[Heterodyned, Array]:
        """The points' waveforms at this `beta`, and the fixed extrinsic values, shape (n, EXTRINSIC_ROWS)."""
        samples = self.cube.with_any_extrinsic(cube)
        # A free angle beyond a pole would turn the fixed ones.
        samples |= {key: np.ones(len(cube)) for key in self._map.past_pole & samples.keys()}
        intrinsic, fixed = self.binning.read(samples)
        fixed[PHASE] = self._prior.fixed.get("delta_phase", fixed[PHASE])
        return self.binning.heterodyned(intrinsic, beta <= self.dominant_beta), np.ascontiguousarray(fixed.T)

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
        """Weight intrinsic points. Those whose marginal likelihood is zero are left out.

        Parameters
        ----------
        cube : ndarray, shape (n, coordinates)
        log_proposal : ndarray, shape (n,)
            The log of the density with which they were drawn.
        components : Components
            Their extrinsic proposals.
        effort : Effort
        is_final : bool
            Whether the weights go on from the tempered likelihood to the whole one, with calibration and any
            exact step.
        seed : int
        known : tuple, optional
            What `waveforms` gives, if that is at hand.
        """
        rng = np.random.default_rng(seed)
        waveforms, fixed = known or self.waveforms(cube, effort.beta)
        marginals = self.marginalise(waveforms, fixed, components, effort, rng)
        return self.complete(cube, log_proposal, waveforms, marginals, effort, is_final, rng)

    def marginalise(
        self,
        waveforms: Heterodyned,
        fixed: Array,
        components: Components,
        effort: Effort,
        rng: np.random.Generator,
    ) -> Marginals:
        """The first half of `weigh`: marginalise the extrinsic parameters of what `waveforms` gave."""
        binning = self.binning
        model = self.extrinsic_priors.space, binning.harmonics, binning.summary, self.extrinsic_priors.network
        return Marginals(
            *marginalise_extrinsic(waveforms.ratios, waveforms.shifts, fixed, components, *model, effort, rng)
        )

    def complete(
        self,
        cube: Array,
        log_proposal: Array,
        waveforms: Heterodyned,
        marginals: Marginals,
        effort: Effort,
        is_final: bool,
        rng: np.random.Generator,
    ) -> WeightedPoints:
        """The second half of `weigh`: make whole samples, and apply their priors and any last steps."""
        binning = self.binning
        log_marginals, variances, extrinsic, coordinates, values = marginals
        named, log_volume = self.cube.to_parameters(cube)
        alive = np.flatnonzero(np.isfinite(log_marginals))
        intrinsic_index = np.repeat(alive, effort.resampled)
        shape = (len(alive), effort.resampled)
        samples = self.extrinsic_priors.to_parameters(
            extrinsic[alive].reshape(len(intrinsic_index), extrinsic.shape[2]).T,
            coordinates[alive].reshape(len(intrinsic_index), coordinates.shape[2]).T,
            rng,
        )
        samples |= {key: value[intrinsic_index] for key, value in named.items()}
        with np.errstate(invalid="ignore"):
            log_prior = self._prior.log_density(
                self._prior.as_points(samples)
            ) - self.extrinsic_priors.log_density(samples)
        log_weights = (
            (log_marginals + log_volume - log_proposal)[intrinsic_index]
            + log_prior
            - np.log(effort.resampled)
        )
        log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
        values = values[alive].ravel()
        marginal_log_weights = np.logaddexp.reduce(log_weights.reshape(shape), axis=1)
        if is_final and len(intrinsic_index):
            log_weights -= effort.beta * values
            if self.calibration:
                found = binning.products(waveforms, intrinsic_index, binning.read(samples)[1])
                drawn, values, log_ratio = self.calibration(found.overlaps, found.powers, rng)
                samples = samples | drawn
                log_weights = log_weights + log_ratio
            log_weights += values
        points = np.column_stack([samples.get(key, np.zeros(len(intrinsic_index))) for key in self.keys])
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
            self._reweight_to_exact(weighted, self.exact, rng)
        return weighted

    def _reweight_to_exact(
        self, weighted: WeightedPoints, exact: ExactStep, rng: np.random.Generator
    ) -> None:
        """Keep one extrinsic sample a point, thin the low weights at random, and weight exactly."""
        totals = weighted.totals
        level = min(logsumexp(totals) - np.log(len(totals)), np.quantile(np.maximum(totals, -1e300), 0.9))
        level = level if self.thins_before_exact else totals[np.isfinite(totals)].min()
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
