"""Choose, among many proposed intrinsic points, the few that are worth a call of the model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from ....core.arrays import Array
from ....sampling.emulator import Emulator
from ..sampler.proposals import Proposals

_CANDIDATES = 10  # For each call. No weight above ten times the mean can be evened out, and few are.
# The least chance of a point, as a share of the mean chance. It costs about half that share of the calls, and
# limits the harm of a wrong prediction.
_LEAST_CHANCE = 0.12
_LEAST_KNOWN = 60  # Calls near a peak, below which an emulator does more harm than good.
_MOST_KNOWN = 3000  # The most useful calls, which a fit then takes about 0.3 s over.
# In ln L below the heaviest weights. Deeper points count for less, since their exact values do not matter.
_DEPTH = 3.0
_LARGEST_VARIANCE = 1.5  # A less certain prediction earns no more calls.


@dataclass(frozen=True)
class KnownDensity:
    """What the calls so far say of the unnormalised posterior density in the cube.

    Attributes
    ----------
    cube : ndarray, shape (n, coordinates)
    log_density, variances : ndarray, shape (n,)
        The estimate, and its variance beside that of any estimate.
    """

    cube: Array
    log_density: Array
    variances: Array


@dataclass(frozen=True)
class ScreenedProposals:
    """The density of the points that are drawn from `proposals` and then kept. It integrates to less than 1.

    Attributes
    ----------
    proposals : Proposals
    emulators : tuple
        For each cluster, an `Emulator` of the log weight against `proposals`, or None.
    highest : float
        The greatest log weight that is ever predicted.
    log_scale : float
        It turns a predicted weight into a chance, so that a share `kept` of the points are kept.
    kept : float
    """

    proposals: Proposals
    emulators: tuple[Emulator | None, ...]
    highest: float = 0.0
    log_scale: float = 0.0
    kept: float = 1.0

    @classmethod
    def fit(
        cls, proposals: Proposals, known: KnownDensity | None, rng: np.random.Generator
    ) -> "ScreenedProposals":
        """Learn the weights from what is `known`. With too little, every point is kept."""
        unscreened = cls(proposals, (None,) * len(proposals.clusters))
        if known is None:
            return unscreened
        log_proposal = proposals.log_density(known.cube)
        log_weights = known.log_density - log_proposal
        # Far out in a tail, a weight is large only because the proposal is small.
        is_typical = log_proposal > np.quantile(log_proposal, 0.1)
        level = float(np.quantile(log_weights[is_typical], 0.9)) if is_typical.any() else 0.0
        depths = np.maximum(level - log_weights, 0)
        reliability = 1 / (1 + (depths / _DEPTH) ** 4 + known.variances)
        values = np.maximum(log_weights - level, -5 * _DEPTH)
        nearest = proposals.nearest(known.cube)
        emulators: list[Emulator | None] = []
        for index, cluster in enumerate(proposals.clusters):
            rows = np.flatnonzero(nearest == index)
            rows = rows[np.argsort(-reliability[rows])[:_MOST_KNOWN]]
            if reliability[rows].sum() < _LEAST_KNOWN:
                emulators.append(None)
                continue
            white = cluster.intrinsic.whiten(known.cube[rows])
            guide = cluster.intrinsic.mixture.log_density(white)
            emulators.append(Emulator.fit(white, guide, values[rows], reliability[rows], rng))
        if not any(emulators):
            return unscreened
        return cls(proposals, tuple(emulators), highest=float(values.max()))._scaled(rng)

    def _scaled(self, rng: np.random.Generator) -> "ScreenedProposals":
        """The same, with the scale at which one point in `_CANDIDATES` is kept."""
        cube = self.proposals.draw(2000, rng)
        predicted = self._log_merit(cube)
        screened = replace(self, kept=1 / _CANDIDATES)

        def excess(log_scale: float) -> float:
            return float(replace(screened, log_scale=log_scale)._chance(predicted).mean() - screened.kept)

        lowest = -logsumexp(predicted) + np.log(len(cube) * screened.kept * _LEAST_CHANCE)
        return replace(screened, log_scale=brentq(excess, lowest, 1 - predicted.min()))

    def _log_merit(self, cube: Array) -> Array:
        """The log of the root of each point's expected squared weight, which the best chances follow."""
        merit = np.zeros(len(cube))  # Without an emulator, a point counts as one of the heavier.
        nearest = self.proposals.nearest(cube)
        for index, emulator in enumerate(self.emulators):
            rows = np.flatnonzero(nearest == index)
            if emulator is not None and len(rows):
                proposal = self.proposals.clusters[index].intrinsic
                white = proposal.whiten(cube[rows])
                mean, variance = emulator(white, proposal.mixture.log_density(white))
                merit[rows] = np.minimum(mean, self.highest) + np.minimum(variance, _LARGEST_VARIANCE)
        return merit

    def _chance(self, log_merit: Array) -> Array:
        return np.minimum(np.exp(np.minimum(log_merit + self.log_scale, 0)) + _LEAST_CHANCE * self.kept, 1)

    def chance(self, cube: Array) -> Array:
        """The chance that each point of the cube is kept."""
        return np.ones(len(cube)) if self.kept == 1 else self._chance(self._log_merit(cube))

    def log_density(self, cube: Array) -> Array:
        """The density of the points that are kept, for each one drawn."""
        return self.proposals.log_density(cube) + np.log(self.chance(cube))
