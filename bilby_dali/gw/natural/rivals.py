"""The templates that could rival the posterior, followed through the rounds of a build.

Weights cannot reveal a mode that has no samples, so true waveforms stand guard. Their scores are not values
of ln L: they leave out higher modes, which at a high signal-to-noise ratio are worth hundreds. So a
template is measured against the score of the posterior's own waveforms, and never against its ln L.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array
from ...core.rows import Rows
from ...sampling.mixture import Mixture
from ..waveforms.shapes import whiten

# A rival's nearest template is allowed to be twice as far from it as the posterior's nearest is from the
# posterior. The loss is then four times as great: the posterior's own gap, and three more.
_GAPS = 3.0
_NEAREST = 4  # A choice: the gap is a mean over so many, since one template can be near the peak by luck.
# On the slope of a Gaussian peak, a template that falls short by D is sqrt(2 D) standard deviations out.
# These are choices that allow for a posterior that is not Gaussian. A false alarm costs only time.
_SLOPE_FACTOR = 3.0
_SLOPE_SLACK = 6.0
_HANDFUL = 0.08  # Of 1000 samples, about as many as one component of a proposal needs.


@dataclass(frozen=True)
class Rivals(Rows):
    """Templates, each with the highest score that could be found near it.

    Attributes
    ----------
    points : ndarray, shape (n, free parameters)
    ceilings : ndarray, shape (n,)
    """

    points: Array
    ceilings: Array

    @classmethod
    def among(cls, points: Array, scores: Array, peak_score: float) -> "Rivals":
        """The templates of a training set. How far its best are below `peak_score` shows how sparse it is."""
        gap = peak_score - np.sort(scores)[-_NEAREST:].mean()
        return cls(points, scores + _GAPS * max(gap, 0.0))

    def superseded(self, is_covered: Array, finer: "Rivals") -> "Rivals":
        """Those that a cover holds give way to its `finer` templates. The others still stand."""
        return Rivals.join([self[~is_covered], finer])

    def best(self, count: int, is_covered: Array) -> "Rivals":
        """The `count` highest, and as many again of those that are not covered."""
        order = np.argsort(-self.ceilings)
        return self[np.union1d(order[:count], order[~is_covered[order]][:count])]


def lost_mode(
    templates: Array, deficits: Array, depth: float, posterior: Array, rng: np.random.Generator
) -> Array:
    """Which templates lie about a mode that the `posterior` may lack. None do if there is no sign of one.

    The sign is a template within `depth` of the peak that scores too well to be on any known mode's slope.
    `templates` and `posterior` are features, and `deficits` how far the scores are below the peak's.
    """
    x, samples = np.split(whiten(np.concatenate([templates, posterior]), lean=True)[2], [len(templates)])
    # A mode that is left with a handful of samples is as good as lost, since no proposal can be fitted to it.
    core = samples
    for _ in range(3):
        distances = np.linalg.norm((samples - core.mean(axis=0)) @ _inverse_root(core), axis=1)
        core = samples[distances <= np.quantile(distances, 1 - _HANDFUL)]
    mixture = Mixture.fit(core, rng)
    offsets = (x - mixture.means[:, None]) @ mixture.inverse_roots.transpose(0, 2, 1)
    expected = _SLOPE_FACTOR * np.sqrt(2 * np.maximum(deficits, 0)) + _SLOPE_SLACK
    oddness = np.linalg.norm(offsets, axis=2).min(axis=0) / expected
    oddest = np.argmax(oddness * (deficits < depth))
    if oddness[oddest] < 1 or deficits[oddest] >= depth:
        return np.zeros(len(x), dtype=bool)
    return (oddness >= 1) & (np.linalg.norm(x - x[oddest], axis=1) <= cKDTree(core).query(x)[0])


def _inverse_root(rows: Array) -> Array:
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(rows.T)))
    return axes / np.sqrt(np.maximum(variances, 1e-24))
