"""Signs that the samples lack part of the posterior, which no comparison at the samples could show."""

import numpy as np

from ...checking.reasons import Reason
from ...checking.thresholds import LOST_MIRROR_SHARE, LOST_PEAK_GAP
from ...core.arrays import Array, Samples
from .relative_binning.products import RelativeBinning

# The images of this many samples measure the other peak's share. Each counts for 3 at most, so that it takes
# several to reach the share from which a lost peak is reported.
_MIRRORED = 100
_HEAVIEST_IMAGE = 3.0


def lost_peak(best_seen: float, log_likelihood: Array) -> list[str]:
    """The reason, if the build met a point whose ln L, `best_seen`, is far above that of all the samples."""
    gap = best_seen - log_likelihood.max()
    return [Reason.LOST_PEAK(gap=gap)] if gap > LOST_PEAK_GAP else []


def lost_mirror(binning: RelativeBinning, samples: Samples) -> list[str]:
    """The reason, if the samples lack the peak in which the two bodies are exchanged.

    Priors on mass_1 and mass_2 can allow both orders. Exchanging the bodies of some samples, and
    comparing the posterior density there, predicts the share of the other order. The samples should
    show about that share.
    """
    parameter_map = binning.setup.parameter_map
    prior = parameter_map.prior
    points = parameter_map.prior.as_points(samples)
    ratios = parameter_map.binaries(points)[1]
    is_usual = (ratios > 1) == (np.median(ratios) > 1)
    points = points[is_usual][:_MIRRORED]
    ratios = ratios[is_usual][:_MIRRORED]
    if not len(parameter_map.swapped(points)):
        return []
    images = [parameter_map.swapped(point[None]) for point in points]
    rows = np.flatnonzero([len(image) for image in images])
    mirrored = prior.as_samples(np.concatenate(images))
    log_ratios = -_log_posterior(binning, prior.as_samples(points[rows]))
    log_ratios -= 2 * np.log(ratios[rows]) * ("mass_ratio" in prior.keys)
    turned = parameter_map.half_turned(mirrored)
    log_ratios += np.fmax(_log_posterior(binning, mirrored), _log_posterior(binning, turned))
    expected = (
        is_usual.mean() * np.nansum(np.exp(np.minimum(log_ratios, np.log(_HEAVIEST_IMAGE)))) / len(points)
    )
    return (
        [Reason.LOST_MIRROR()] if expected > LOST_MIRROR_SHARE and 1 - is_usual.mean() < expected / 3 else []
    )


def _log_posterior(binning: RelativeBinning, samples: Samples) -> Array:
    prior = binning.setup.parameter_map.prior
    return prior.log_density(prior.as_points(samples)) + binning.log_likelihood(samples)
