"""The densities that a round draws from, fitted to the rounds before it.

Each separate peak of the posterior is a *cluster* with fits of its own, and with more than its share of the
draws. One fit over two narrow peaks would put most draws between them, and soon lose one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ....core.arrays import Array
from ....sampling.cube_proposal import CubeProposal, label_clusters
from ....sampling.weighted_fits import clipped, softened
from ..extrinsic.priors import ExtrinsicPriors
from ..extrinsic.proposal import ExtrinsicProposal
from .cube import IntrinsicCube

# A waveform costs about as much as this many extrinsic draws. If the marginal likelihood has a relative
# variance of v / draws, the cheapest effective sample takes sqrt(v times this) draws.
_DRAWS_PER_WAVEFORM = 700
_MOST_DRAWS = 4000
# A cluster is given up below this share of the weight. One that is badly fitted can seem ten times too light.
_LEAST_SHARE = 3e-4


@dataclass(frozen=True)
class Pilot:
    """The weighted samples of a pilot run, to which proposals are fitted.

    Attributes
    ----------
    cube, extrinsic_coordinates, marginal_log_weights : ndarray
        As in `WeightedPoints`.
    log_weights : ndarray, shape (n,)
        Of each intrinsic point.
    variance : float
        The relative variance of a typical marginal likelihood, times its number of extrinsic draws.
    """

    cube: Array
    extrinsic_coordinates: Array
    log_weights: Array
    marginal_log_weights: Array
    variance: float


@dataclass(frozen=True)
class Cluster:
    """One peak's `share` of the draws, and its proposals for the intrinsic and extrinsic parameters."""

    share: float
    intrinsic: CubeProposal
    extrinsic: ExtrinsicProposal


@dataclass(frozen=True)
class Proposals:
    """The densities of one round.

    Attributes
    ----------
    clusters : tuple of Cluster
    draws : int
        Extrinsic samples for each intrinsic point.
    defensive : tuple of (share, CubeProposal)
        The defensive mixture: earlier and wider fits, which still cover what the latest has lost.
    """

    clusters: tuple[Cluster, ...]
    draws: int
    defensive: tuple[tuple[float, CubeProposal], ...] = ()

    @classmethod
    def fit(
        cls, pilot: Pilot, cube: IntrinsicCube, extrinsic_priors: ExtrinsicPriors, rng: np.random.Generator
    ) -> "Proposals":
        """Find the clusters of a pilot run, and fit each.

        Parameters
        ----------
        pilot : Pilot
        cube : IntrinsicCube
        extrinsic_priors : ExtrinsicPriors
        rng : numpy.random.Generator
        """
        # A fit needs this many points, however uneven the weights. It then goes only part of the way.
        least = 30 + 15 * cube.size
        log_weights = clipped(pilot.log_weights)
        labels = label_clusters(pilot.cube, softened(log_weights, 3 * least), cube.periodic, rng)
        has_weight = np.isfinite(pilot.marginal_log_weights)
        members = [np.flatnonzero((labels == label) & has_weight) for label in np.unique(labels)]
        weights = softmax(log_weights)
        shares = [weights[rows].sum() for rows in members]
        clusters = []
        for rows, share in zip(members, shares, strict=True):
            can_be_fitted = np.isfinite(log_weights[rows]).sum() > 3 * cube.size + 6
            if not (share == max(shares) or (share > _LEAST_SHARE and can_be_fitted)):
                continue
            points = pilot.cube[rows]
            intrinsic = CubeProposal.fit(points, softened(log_weights[rows], least), cube.periodic, rng)
            # Any point's extrinsic samples are right for that point, so flatter weights do no harm here.
            flatter = softened(pilot.marginal_log_weights[rows], 0.3 * len(rows))
            extrinsic = ExtrinsicProposal.fit(
                extrinsic_priors.space,
                intrinsic.whiten(points),
                pilot.extrinsic_coordinates[rows],
                flatter,
                rng,
            )
            clusters.append(Cluster(np.sqrt(share), intrinsic, extrinsic))
        cheapest = np.sqrt(_DRAWS_PER_WAVEFORM * pilot.variance)
        return cls(tuple(clusters), int(np.clip(cheapest, extrinsic_priors.fewest_draws, _MOST_DRAWS)))

    def widened(self, factor: float) -> "Proposals":
        """The same with each cluster's intrinsic proposal wider by this `factor`."""
        clusters = [replace(one, intrinsic=one.intrinsic.widened(factor)) for one in self.clusters]
        return replace(self, clusters=tuple(clusters))

    def as_defensive(self, share: float, widening: float = 1.0) -> tuple[tuple[float, CubeProposal], ...]:
        """The intrinsic proposals as a defensive mixture, with this `share` of a later round's draws."""
        total = sum(cluster.share for cluster in self.clusters)
        return tuple(
            (share * cluster.share / total, cluster.intrinsic.widened(widening)) for cluster in self.clusters
        )

    @property
    def _parts(self) -> tuple[tuple[float, CubeProposal], ...]:
        return self.as_defensive(1 - sum(share for share, _ in self.defensive)) + self.defensive

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Intrinsic points in the unit cube, shape (count, coordinates)."""
        shares, parts = zip(*self._parts, strict=True)
        sizes = rng.multinomial(count, shares)
        return rng.permutation(
            np.concatenate([part.draw(n, rng) for part, n in zip(parts, sizes, strict=True)])
        )

    def log_density(self, cube: Array) -> Array:
        """The density of `draw`."""
        return np.logaddexp.reduce([np.log(share) + part.log_density(cube) for share, part in self._parts])

    def nearest(self, cube: Array) -> Array:
        """For each intrinsic point, the index of the cluster whose extrinsic proposal suits it."""
        if len(self.clusters) == 1:
            return np.zeros(len(cube), dtype=int)
        return np.argmax(
            [np.log(one.share) + one.intrinsic.log_density(cube) for one in self.clusters], axis=0
        )
