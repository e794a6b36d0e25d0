"""The densities that a round draws from, fitted to the rounds before it.

Each separate mode is an *island* with fits of its own, and with more than its share of the draws. One fit
over two narrow modes would put most draws between them, and soon lose one.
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

# A binary costs about as much as this many draws of its view. With a variance of v / draws in its sum, the
# cheapest effective sample then takes the root of v times this.
_DRAWS_PER_BINARY = 700
_MOST_DRAWS = 4000
# An island is given up below this share of the weight. One that is badly fitted can seem ten times too light.
_LEAST_SHARE = 3e-4


@dataclass(frozen=True)
class Pilot:
    """What proposals are fitted to: `cube` and `view_coordinates` as in `WeightedPoints`, with log weights.

    `variance` is that of a typical sum over views, times its number of draws.
    """

    cube: Array
    extrinsic_coordinates: Array
    log_weights: Array
    marginal_log_weights: Array
    variance: float


@dataclass(frozen=True)
class Cluster:
    """One mode's `share` of the draws, and the densities of its binaries and of their views."""

    share: float
    intrinsic: CubeProposal
    extrinsic: ExtrinsicProposal


@dataclass(frozen=True)
class Proposals:
    """The densities of one round.

    Attributes
    ----------
    islands : tuple of Cluster
    draws : int
        Views for each binary.
    safeguards : tuple of (share, CubeProposal)
        Earlier and wider fits, which keep alive what the latest has lost.
    """

    clusters: tuple[Cluster, ...]
    draws: int
    defensive: tuple[tuple[float, CubeProposal], ...] = ()

    @classmethod
    def fit(
        cls, pilot: Pilot, cube: IntrinsicCube, extrinsic: ExtrinsicPriors, rng: np.random.Generator
    ) -> "Proposals":
        """Fit to a pilot."""
        # A fit needs this many points, however uneven the weights. It then goes only part of the way.
        least = 30 + 15 * cube.size
        log_weights = clipped(pilot.log_weights)
        labels = label_clusters(pilot.cube, softened(log_weights, 3 * least), cube.periodic, rng)
        clusters = []
        chances = softmax(log_weights)
        members = [
            np.flatnonzero((labels == label) & np.isfinite(pilot.marginal_log_weights))
            for label in np.unique(labels)
        ]
        shares = [chances[rows].sum() for rows in members]
        for rows, share in zip(members, shares, strict=True):
            if share == max(shares) or (
                share > _LEAST_SHARE and np.isfinite(log_weights[rows]).sum() > 3 * cube.size + 6
            ):
                intrinsic = CubeProposal.fit(
                    pilot.cube[rows], softened(log_weights[rows], least), cube.periodic, rng
                )
                # The views of any binary are right for it, so a broad choice of binaries does no harm.
                weights = softened(pilot.marginal_log_weights[rows], 0.3 * len(rows))
                own = ExtrinsicProposal.fit(
                    extrinsic.space,
                    intrinsic.whiten(pilot.cube[rows]),
                    pilot.extrinsic_coordinates[rows],
                    weights,
                    rng,
                )
                clusters.append(Cluster(np.sqrt(share), intrinsic, own))
        return cls(
            tuple(clusters),
            int(np.clip(np.sqrt(_DRAWS_PER_BINARY * pilot.variance), extrinsic.fewest_draws, _MOST_DRAWS)),
        )

    def widened(self, factor: float) -> "Proposals":
        """The same with each island's binaries wider by this `factor`."""
        return replace(
            self,
            clusters=tuple(replace(one, intrinsic=one.intrinsic.widened(factor)) for one in self.clusters),
        )

    def as_defensive(self, share: float, widening: float = 1.0) -> tuple[tuple[float, CubeProposal], ...]:
        """The islands' binaries, to share this much of a later round's draws."""
        total = sum(cluster.share for cluster in self.clusters)
        return tuple(
            (share * cluster.share / total, cluster.intrinsic.widened(widening)) for cluster in self.clusters
        )

    @property
    def _parts(self) -> tuple[tuple[float, CubeProposal], ...]:
        return self.as_defensive(1 - sum(share for share, _ in self.defensive)) + self.defensive

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Binaries, as points of the cube."""
        shares, parts = zip(*self._parts, strict=True)
        sizes = rng.multinomial(count, shares)
        return rng.permutation(
            np.concatenate([part.draw(n, rng) for part, n in zip(parts, sizes, strict=True)])
        )

    def log_density(self, cube: Array) -> Array:
        """The density of `draw`."""
        return np.logaddexp.reduce([np.log(share) + part.log_density(cube) for share, part in self._parts])

    def nearest(self, cube: Array) -> Array:
        """For each binary, the index of the island whose views suit it."""
        if len(self.clusters) == 1:
            return np.zeros(len(cube), dtype=int)
        return np.argmax(
            [np.log(one.share) + one.intrinsic.log_density(cube) for one in self.clusters], axis=0
        )
