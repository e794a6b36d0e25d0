"""The importance weights of a slow model, with a tally of what its calls did."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.model_warnings import counted_warnings
from ...parameters.parameter_map import PHASE
from ...waveforms.selection import generate
from ...waveforms.time_domain_model import TimeDomainModel
from ...waveforms.twist.rotations import about_j
from ..extrinsic.marginalisation import Effort
from ..extrinsic.proposal import Components
from ..relative_binning.products import Heterodyned
from ..sampler.weights import ImportanceWeights, Marginals, WeightedPoints

# An asymmetric model's harmonics err in proportion to the distance from the orbital phase of their call. This
# half-width of the window, in rad times the SNR of the error at any phase, holds the error in ln L near 0.15.
_WINDOW_TIMES_ERROR = 0.11
_LEAST_ERROR = 0.025  # SEOBNRv5PHM's usual fractional error. A few trials can miss its larger ones.
_NARROWEST = 0.02  # rad; a narrower window would hold too few extrinsic samples
_WIDEST = 0.4  # rad
_IN_WINDOW = 30  # Extrinsic samples that the window should hold, if the phase is evenly spread.
_PHASE_BINS = (
    12  # Over half a turn. The harmonics of another phase locate a peak no better than one of these.
)
_EVEN_SHARE = 0.15  # Of the aimed calls. It bounds the weight of a phase that the first call misjudged.


@dataclass
class Tally:
    """What some calls of the model did.

    Attributes
    ----------
    calls : int
    holes : int
        The points at which the modes failed, although bilby's waveform exists.
    evenness : list of float
        For an asymmetric model, the efficiency with which a blind orbital phase samples each point.
    warnings : Counter
    """

    calls: int = 0
    holes: int = 0
    evenness: list[float] = field(default_factory=list)
    warnings: Counter[str] = field(default_factory=Counter)


class SlowWeights(ImportanceWeights):
    """`ImportanceWeights` for a model whose calls are costly. `weigh_task` is what a process is given to do.

    For an asymmetric model, the orbital phase becomes one more intrinsic parameter. Each final call is made
    at a random phase, and only the extrinsic samples in a narrow window about it are kept. If the data
    measure that phase well, a first call shows where to aim the second.
    """

    twist_error = 0.0  # The harmonics' fractional error at any orbital phase, if it is known.
    thins_before_exact = False  # Screening has already evened out the weights.

    def weigh_task(
        self,
        cube: Array,
        log_proposal: Array,
        components: Components,
        effort: Effort,
        is_final: bool,
        aims: bool,
        seed: int,
    ) -> tuple[WeightedPoints, Tally]:
        """As `weigh`, with a tally. `aims` asks for two calls of an asymmetric model."""
        rng = np.random.default_rng(seed)
        model = self.binning.model
        before = getattr(model, "calls", 0)
        tally = Tally()
        with counted_warnings() as tally.warnings:
            if is_final and isinstance(model, TimeDomainModel) and model.is_asymmetric:
                known, marginals = self._near_one_phase(model, cube, components, effort, aims, tally, rng)
            else:
                known = self.waveforms(cube)
                marginals = self.marginalise(*known, components, effort, rng)
            weighted = self.complete(cube, log_proposal, known[0], marginals, effort, is_final, rng)
            tally.holes = self._holes(cube, known[0]) if isinstance(model, TimeDomainModel) else 0
        tally.calls = max(getattr(model, "calls", 0) - before, len(cube))
        return weighted, tally

    def _holes(self, cube: Array, waveforms: Heterodyned) -> int:
        failed = cube[~waveforms.ratios.any(axis=(1, 2, 3))]
        samples = self.cube.with_any_extrinsic(failed) if len(failed) else {}
        points = [{key: float(column[row]) for key, column in samples.items()} for row in range(len(failed))]
        return sum(generate(self.binning.setup, point) is not None for point in points)

    def _near_one_phase(
        self,
        model: TimeDomainModel,
        cube: Array,
        components: Components,
        effort: Effort,
        aims: bool,
        tally: Tally,
        rng: np.random.Generator,
    ) -> tuple[tuple[Heterodyned, Array], Marginals]:
        """The waveforms at one orbital phase each, and marginals that count only the window about it."""
        error = self.binning.resolution.snr * max(self.twist_error, _LEAST_ERROR)
        window = float(np.clip(_WINDOW_TIMES_ERROR / error, _NARROWEST, _WIDEST))
        many = effort._replace(resampled=int(_IN_WINDOW * np.pi / (2 * window)))
        phases = np.pi * rng.random(len(cube))
        density = np.full(len(cube), 1 / np.pi)
        if aims:
            known = self.waveforms(cube)
            first = self.marginalise(*known, components, many, rng)
            phases, density = _aimed(_histograms(_orbital_phases(first, known[0])), rng)
        model.call_at(self.binning.read(self.cube.with_any_extrinsic(cube))[0], phases)
        known = self.waveforms(cube)
        found = self.marginalise(*known, components, many, rng)
        sampled = _orbital_phases(found, known[0])
        alive = np.isfinite(found.log_marginals)
        tally.evenness = (1 / np.sum(_histograms(sampled)[alive] ** 2, axis=1) / _PHASE_BINS).tolist()
        is_inside = np.abs((sampled - phases[:, None] + np.pi / 2) % np.pi - np.pi / 2) < window
        with np.errstate(divide="ignore"):
            log_factors = np.log(is_inside.mean(axis=1) / (2 * window * density))
        chances = rng.random((len(cube), effort.resampled, many.resampled)) + is_inside[:, None]
        chosen = (np.arange(len(cube))[:, None], np.argmax(chances, axis=2))
        return known, Marginals(
            found.log_marginals + log_factors,
            found.variances * np.pi / (4 * window),
            found.extrinsic[chosen],
            found.coordinates[chosen],
            found.log_likelihoods[chosen],
        )


def _orbital_phases(marginals: Marginals, waveforms: Heterodyned) -> Array:
    """Of each extrinsic sample, in rad and up to half a turn. Shape (points, resampled)."""
    count, resampled, rows = marginals.extrinsic.shape
    extrinsic: Any = np.ascontiguousarray(marginals.extrinsic.reshape(-1, rows).T)
    opening_angles = np.repeat(waveforms.shifts[:, 2], resampled)
    return about_j(extrinsic, opening_angles)[PHASE].reshape(count, resampled) % np.pi


def _histograms(phases: Array) -> Array:
    """The share of each point's samples in each bin of the orbital phase. Shape (points, bins)."""
    bins = np.minimum(np.nan_to_num(phases) / np.pi * _PHASE_BINS, _PHASE_BINS - 1).astype(int)
    return np.mean(bins[..., None] == np.arange(_PHASE_BINS), axis=1)


def _aimed(histograms: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A phase for each point from its smoothed histogram, in rad, and the density of that draw."""
    neighbours = np.roll(histograms, 1, axis=1) + np.roll(histograms, -1, axis=1)
    shares = (1 - _EVEN_SHARE) * (histograms / 2 + neighbours / 4) + _EVEN_SHARE / _PHASE_BINS
    bins = np.argmax(np.log(shares) + rng.gumbel(size=shares.shape), axis=1)
    width = np.pi / _PHASE_BINS
    return (bins + rng.random(len(bins))) * width, shares[np.arange(len(bins)), bins] / width
