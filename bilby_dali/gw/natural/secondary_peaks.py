"""Templates that could mark a secondary peak of the posterior, followed through the rounds of a build.

Weights cannot reveal a peak that has no samples, but true waveforms can. Their scores are not values of ln L:
they leave out higher modes, which at a high signal-to-noise ratio are worth hundreds. So a template is
measured against the score of the posterior's own waveforms, and never against its ln L.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...checking.thresholds import SECONDARY_PEAK_DEPTH, WELL_OUTSIDE
from ...core.arrays import Array
from ...core.rows import Rows
from ...sampling.mixture import Mixture
from ..waveforms.shapes import whiten

# A secondary peak's nearest template may be twice as far from it as the main peak's nearest is from that.
# The loss is then four times as great: the main peak's own gap, and three more.
_GAPS = 3.0
_NEAREST = 4  # The gap is a mean over so many, since one template can be near the peak by luck.
# On the slope of a Gaussian peak, a template that falls short by D is sqrt(2 D) standard deviations out.
# These allow for a posterior that is not Gaussian. Smaller ones raise false alarms, which cost only time.
_SLOPE_FACTOR = 3.0
_SLOPE_SLACK = 6.0
_HANDFUL = 0.08  # Of 1000 samples, about as many as one component of a proposal needs.


@dataclass(frozen=True)
class Candidates(Rows):
    """Templates, each with the highest score that could be found near it.

    Attributes
    ----------
    points : ndarray, shape (n, free parameters)
    ceilings : ndarray, shape (n,)
    """

    points: Array
    ceilings: Array

    @classmethod
    def among(cls, points: Array, scores: Array, peak_score: float) -> "Candidates":
        """The templates of a training set. How far its best are below `peak_score` shows how sparse it is."""
        gap = peak_score - np.sort(scores)[-_NEAREST:].mean()
        return cls(points, scores + _GAPS * max(gap, 0.0))

    def superseded(self, is_covered: Array, finer: "Candidates") -> "Candidates":
        """Those that patches cover give way to the patches' `finer` templates. The others still stand."""
        return Candidates.join([self[~is_covered], finer])

    def best(self, count: int, is_covered: Array) -> "Candidates":
        """The `count` highest, and as many again of those that are not covered."""
        order = np.argsort(-self.ceilings)
        return self[np.union1d(order[:count], order[~is_covered[order]][:count])]


def has_rival(log_likelihoods: Array, excess: Array, peak: float) -> bool:
    """Whether a template that could reach the `peak` of ln L lies well outside the patches.

    Parameters
    ----------
    log_likelihoods : ndarray
        The most that could be found near each template.
    excess : ndarray
        How far each lies beyond its patch, in patch radii.
    peak : float
    """
    return bool(np.any((log_likelihoods > peak - SECONDARY_PEAK_DEPTH) & (excess > WELL_OUTSIDE)))


def near_missed_peak(
    templates: Array, deficits: Array, depth: float, posterior: Array, rng: np.random.Generator
) -> Array:
    """Whether each template lies about a peak that the samples may lack.

    The sign of one is a good template that scores too well to be on the slope of any known peak.

    Parameters
    ----------
    templates : ndarray, shape (n, features)
    deficits : ndarray, shape (n,)
        How far their scores are below the main peak's.
    depth : float
        The largest deficit of a good template.
    posterior : ndarray, shape (samples, features)
    rng : numpy.random.Generator
    """
    _, _, whitened = whiten(np.concatenate([templates, posterior]), lean=True)
    x, samples = np.split(whitened, [len(templates)])
    # A peak that is left with a handful of samples is as good as lost, since no proposal can be fitted to it.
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
