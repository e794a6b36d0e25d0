"""A smooth density on the sky from posterior samples, and its credible areas. It needs no HEALPix library.

Mixtures of 1, 2, 4, ... arcs are fitted to half of the samples, and blended in the proportions that best
predict the other half (stacking). Unlike a kernel estimate, this does not widen the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .arcs import Arcs, density_of, fit_arcs

SQUARE_DEGREES = np.degrees(1) ** 2
SPHERE = 4 * np.pi
#: Each half then has just enough to fix one arc's seven numbers.
FEWEST_POSITIONS = 20
# These trade time against noise. The areas of closed forms come out within 5% from 5000 samples.
_MOST_ARCS = 64
_POINTS_PER_ARC = 15
_MOST_FITTED = 5000
_STACKING_ROUNDS = 100
_LEAST_PROPORTION = 0.01
_AREA_DRAWS = 20_000  # The error of an area is then under 1%.
# An arc is left out where it adds less than this share of the even floor.
_NEGLIGIBLE = 1e-3


def unit_vectors(ra: Array, dec: Array) -> Array:
    """Directions as columns, from angles in rad."""
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


@dataclass(frozen=True)
class SkyDensity:
    """Arcs above an even floor.

    Attributes
    ----------
    arcs : Arcs
    floor : float
        The probability that is spread over the whole sky: at least one sample's worth, since samples
        cannot rule out so little.
    effective_samples : float
        The effective number of distinct positions.
    """

    arcs: Arcs
    floor: float
    effective_samples: float

    @classmethod
    def fit(
        cls, ra: Array, dec: Array, rng: np.random.Generator, weights: Array | None = None
    ) -> "SkyDensity":
        """Fit samples, which may repeat. The number of arcs is chosen by cross-validation.

        Parameters
        ----------
        ra : ndarray, shape (n,)
            In rad.
        dec : ndarray, shape (n,)
            In rad.
        rng : numpy.random.Generator
        weights : ndarray, shape (n,), optional
        """
        # A repeat in the other half would reward a fit for collapsing onto single points.
        distinct, copies = np.unique(np.asarray(ra) + 1j * np.asarray(dec), return_inverse=True)
        weights = np.bincount(copies, weights).astype(float)
        weights /= weights.sum()
        effective = float(1 / np.sum(weights**2))
        if effective < FEWEST_POSITIONS - 1e-6:
            raise ValueError(
                f"The samples are worth only {effective:.0f} distinct sky positions, and a map needs "
                f"{FEWEST_POSITIONS}. Draw more samples."
            )
        directions = unit_vectors(distinct.real, distinct.imag)
        most = np.clip(effective / 2 / _POINTS_PER_ARC, 1, _MOST_ARCS)
        sizes = 2 ** np.arange(int(np.log2(most)) + 1)
        fits = []
        predicted = []
        tested = []
        halves = [half[:_MOST_FITTED] for half in np.array_split(rng.permutation(len(weights)), 2)]
        for fitted, held in (halves, halves[::-1]):
            points = directions.take(fitted, axis=1)
            others = directions.take(held, axis=1)
            fits.append([fit_arcs(points, weights[fitted], size, rng) for size in sizes])
            predicted.append(
                [density_of(arcs, others, _NEGLIGIBLE / effective / SPHERE) for arcs in fits[-1]]
            )
            tested.append(weights[held])
        proportions = _stack(np.hstack(predicted), np.concatenate(tested), 1 / effective)
        parts = [
            arcs._replace(weights=arcs.weights * proportion / len(fits))
            for by_size in fits
            for arcs, proportion in zip(by_size, proportions[:-1], strict=True)
            if proportion
        ]
        empty = Arcs(*(field[:0] for field in fits[0][0]))
        return cls(Arcs(*map(np.concatenate, zip(empty, *parts, strict=True))), proportions[-1], effective)

    @property
    def negligible(self) -> float:
        """The density per steradian below which an arc's part is left out."""
        return _NEGLIGIBLE * self.floor / SPHERE

    def __call__(self, directions: Array) -> Array:
        """The density per steradian. Its integral lacks what the widest arcs spill over their edges."""
        return density_of(self.arcs, directions, self.negligible) + self.floor / SPHERE

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """About `count` directions, as columns."""
        even = rng.standard_normal((3, round(count * self.floor)))
        even /= np.linalg.norm(even, axis=0)
        left = count - even.shape[1]
        return np.hstack([even, self.arcs.draw(left, rng)[0]]) if left else even

    def areas(self, levels: Sequence[float], rng: np.random.Generator) -> list[float]:
        """The areas, in deg^2, of the smallest regions that hold these probabilities."""
        heights = np.sort(self(self.draw(_AREA_DRAWS, rng)))[::-1]
        covered = np.minimum(np.cumsum(1 / heights) / _AREA_DRAWS, SPHERE)
        return [float(covered[int(level * (len(heights) - 1))] * SQUARE_DEGREES) for level in levels]


def _stack(predicted: Array, weights: Array, least_floor: float) -> Array:
    """The proportions of the fits, and last of the floor, under which held-out points are most likely."""
    predicted = np.vstack([predicted, np.full(len(weights), 1 / SPHERE)])
    proportions = np.full(len(predicted), 1 / len(predicted))
    for _ in range(_STACKING_ROUNDS):
        proportions *= predicted @ (weights / (proportions @ predicted)) / weights.sum()
        proportions[-1] = max(proportions[-1], least_floor)
    proportions[:-1][proportions[:-1] < _LEAST_PROPORTION] = 0
    return proportions / proportions.sum()
