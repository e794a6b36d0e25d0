"""Distances between two weighted samples of one parameter, and how large chance alone makes them.

The noise floors take a hundred distances for each parameter, on values that are already sorted. SciPy's
functions sort and check them again, which takes 3 to 100 times as long, and have no form for a circle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import rel_entr

from ..core.arrays import Array
from ..core.circle import shortest

MEASURES = ("wasserstein", "kl", "js")
_FLOOR_REPEATS = 100  # It gives a floor to about 5%.
_FLOOR_ATOMS = 1000  # quantiles that stand for the reference; far above the number of bins
_CUTS = 180  # places at which a circle may be cut


@dataclass(frozen=True)
class Marginal:
    """Samples of one parameter, with weights that sum to one."""

    values: Array
    weights: Array

    @cached_property
    def effective_size(self) -> float:
        """The number of equally weighted samples that would be as informative."""
        return float(1 / np.sum(self.weights**2))

    @cached_property
    def standard_deviation(self) -> float:
        """About the weighted mean."""
        offsets = self.values - self.values[0]  # A GPS time has few digits to spare.
        return float(np.sqrt(self.weights @ (offsets - self.weights @ offsets) ** 2))

    def quantiles(self, shares: Array | list[float]) -> Array:
        """The sample values below which those shares of the weight lie."""
        # This is NumPy's weighted "inverted_cdf", in a quarter of its time.
        order = np.argsort(self.values)
        index = np.searchsorted(np.cumsum(self.weights[order]), shares)
        return self.values[order[np.minimum(index, len(order) - 1)]]

    def centre_on_circle(self, period: float) -> float:
        """The angle that the samples are nearest to in mean square. Cut the circle opposite it."""
        places = (np.arange(_CUTS) + 0.5) * period / _CUTS
        counts = np.histogram(self.values % period, _CUTS, (0, period), weights=self.weights)[0]
        return float(places[np.argmin(shortest(places[:, None] - places, period) ** 2 @ counts)])

    def about(self, centre: float, period: float) -> "Marginal":
        """The same angles, within half a period of `centre`."""
        return Marginal(centre + shortest(self.values - centre, period), self.weights)


def distances(
    reference: Marginal, other: Marginal, period: float, rng: np.random.Generator
) -> dict[str, float]:
    """Each of `MEASURES`, and as ``<measure>_floor`` its mean for two samples of the reference's own.

    The Wasserstein distance is in the reference's standard deviations, and the divergences are in nats.

    Parameters
    ----------
    reference : Marginal
    other : Marginal
    period : float
        Of an angle, whose values must already lie within one period. Otherwise zero.
    rng : numpy.random.Generator
    """
    sizes = (reference.effective_size, other.effective_size)
    support, index = np.unique(np.concatenate([reference.values, other.values]), return_inverse=True)
    first, second = (
        np.bincount(where, marginal.weights, len(support))
        for where, marginal in zip(np.split(index, [len(reference.values)]), (reference, other), strict=True)
    )
    found = _measure(support, first, second, sizes, period)
    atoms, counts = np.unique(
        reference.quantiles((np.arange(_FLOOR_ATOMS) + 0.5) / _FLOOR_ATOMS), return_counts=True
    )
    draws = [rng.multinomial(n, counts / _FLOOR_ATOMS, _FLOOR_REPEATS) / n for n in map(round, sizes)]
    floors = np.mean([_measure(atoms, a, b, sizes, period) for a, b in zip(*draws, strict=True)], axis=0)
    units = np.array([reference.standard_deviation, 1, 1])
    names = [*MEASURES, *(f"{name}_floor" for name in MEASURES)]
    return dict(zip(names, np.concatenate([found / units, floors / units]).tolist(), strict=True))


def _measure(support: Array, first: Array, second: Array, sizes: tuple[float, float], period: float) -> Array:
    """The three distances between two distributions on the same increasing values."""
    surplus = np.cumsum(first - second)
    gaps = np.diff(support, append=support[-1])
    if period:
        # Weight may go either way round, which frees a constant. Its best value is a median.
        gaps[-1] = max(period - gaps.sum(), 0)
        order = np.argsort(surplus)
        surplus -= surplus[order[np.searchsorted(np.cumsum(gaps[order]), gaps.sum() / 2)]]
    # Bins of equal pooled weight need no bandwidth, and do not blur a sharp edge of the prior.
    # Their number grows as a histogram's best does, with the cube root.
    count = max(2, round(1.5 * min(sizes) ** (1 / 3)))
    pooled = (first + second) / 2
    bins = np.minimum(((np.cumsum(pooled) - pooled / 2) * count).astype(int), count - 1)
    p, q = (np.bincount(bins, weights, count) for weights in (first, second))
    # Half a sample in each bin keeps KL finite where the other has none.
    padded = [(shares + 0.5 / min(sizes)) / (1 + 0.5 * count / min(sizes)) for shares in (p, q)]
    js = (rel_entr(p, (p + q) / 2) + rel_entr(q, (p + q) / 2)).sum() / 2
    return np.maximum([np.abs(surplus) @ gaps, rel_entr(*padded).sum(), js], 0)
