"""The short runs on a build's rough patches: their start, those for further peaks, and their widening."""

import numpy as np

from ...checking import seams
from ...core.arrays import Array, Parameters
from ...sampling.moves import advance, tuned_moves
from ...sampling.smc import temper
from ...sampling.weights import resample
from ..parameters.parameter_map import ParameterMap
from ..search.matched_filter import Triggers
from ..search.scan import floor_below
from .target import NaturalTarget

PARTICLES = 1000  # A peak of 1% has ten.
#: Of the widened posterior, the share that may lie outside the patches. A Gaussian then has about 1e-5 of its
#: own mass outside.
MAX_OUTSIDE = 0.03
_TRAINING_BETA = 0.4  # Patches are fitted to a tempered posterior, which is 1.6 times as wide.
_STARTS = ((0.7, 1.0), (0.3, 3.0))  # Shares of the first particles, and how much flatter each is.


def starting_points(
    target: NaturalTarget, keys: list[str], templates: Array, triggers: Triggers, rng: np.random.Generator
) -> Array:
    """Particles in the target's coordinates, from `templates` whose columns are the `keys`."""
    templates, triggers = seams.STARTING_TEMPLATES((templates, triggers), keys=keys)
    scores = triggers.scores
    # However loud the signal, enough templates must keep weight to show the region's shape.
    scale = max(2.0, (scores.max() - np.sort(scores)[-min(60, len(scores))]) / 1.5)
    # A peak of lower scores can make up for them in volume, so a share is drawn more evenly.
    parts = [resample(scores / scale / flat, int(share * PARTICLES), rng) for share, flat in _STARTS]
    chosen = rng.permutation(np.concatenate(parts))
    return target.from_triggers(templates[chosen], triggers[chosen], rng)


def run_at_other_peak(
    target: NaturalTarget, rough: Array, posterior: Array, error: float, rng: np.random.Generator
) -> Array | None:
    """Samples of a peak that the `posterior` lacks, or None if that is too low to matter.

    Parameters
    ----------
    target : NaturalTarget
    rough : ndarray
        From `starting_points`, for the templates about that peak. It is changed.
    posterior : ndarray
        In the target's coordinates.
    error : float
        The SNR of the worst patch's error.
    rng : numpy.random.Generator
    """
    # Another peak of the same signal shares its extrinsic parameters, and that of another does not.
    rough[::2] = target.with_extrinsic_of(rough[::2], posterior, rng)
    # Unfenced, the run would drain into the peak that is known.
    other = temper(target.fenced(rough, posterior, target.intrinsic), rough, PARTICLES, rng).points
    # A rough patch can understate a peak by half its squared error, and by twice that error in noise.
    height = target.evaluate(other)[1].max() + error * (error / 2 + 2)
    is_low = height < floor_below(target.evaluate(posterior)[1].max())
    # Samples that press on the patches' edge have not reached their peak.
    return None if is_low and np.mean(target.excess(other) > 0) < MAX_OUTSIDE else other


def mirror_images(target: NaturalTarget, parameter_map: ParameterMap, samples: Parameters) -> Array:
    """The samples with their bodies exchanged, where the priors allow that, in the target's coordinates.

    The signal is the same, so this peak needs no tempering, which could settle at a poorer orientation.
    """
    prior = parameter_map.prior
    images = parameter_map.swapped(prior.as_points(samples))
    if len(images) < PARTICLES / 2:
        return images[:0]
    named = prior.as_samples(images)
    plain, other = map(target.from_parameters, (named, parameter_map.half_turned(named)))
    is_better = target.log_posterior(other) > target.log_posterior(plain)
    return seams.MIRROR_IMAGES(np.where(is_better[:, None], other, plain))


def widen(target: NaturalTarget, posterior: Array, rng: np.random.Generator) -> Array:
    """Spread the intrinsic parameters under a tempered likelihood.

    The others stay put. Tempering them too would let a weak signal dissolve into the noise.
    """
    if not len(target.intrinsic):
        return posterior

    def log_density(points: Array) -> Array:
        log_prior, log_likelihood = target.evaluate(points)
        return _TRAINING_BETA * (log_prior + log_likelihood)

    wide = posterior.copy()
    density = log_density(posterior)
    for _ in range(2):
        draw, step = tuned_moves(target, wide, rng, [target.intrinsic])
        advance(wide, density, log_density, [draw, step, step, step] * 2, rng)
    return wide
