"""Whether the sampler's prior is the user's, and whether it can reach all that the user's allows."""

import numpy as np

from ...core.arrays import Array
from ..coverage import describe_place
from ..reasons import Reason
from ..thresholds import (
    HIDING_ERROR_SNR,
    HIDING_WAVEFORM_ERROR,
    LARGEST_DENSITY_ERROR,
    LARGEST_HOLE,
    SECOND_LOOKS,
)
from .calls import Calls
from .user_prior import UserPrior

_SPREAD_POINTS = 600  # Of each kind.
_SPREAD_WIDTH = 2.0  # In standard deviations of the posterior.
_NEAR_WIDTH = 0.3  # The same for a second look. A region that is narrower could hide little.
_MOVED_KEYS = 3  # For each spread point, on average. With more, few would stay inside the priors.
# How far a spread point's log prior may fall below its sample's. Farther out, a cut tail is no fault.
_PRIOR_DROP = 5.0


def outside_prior(user: UserPrior, samples: Array) -> list[str]:
    """Whether the user's priors rule out any of the `samples`."""
    distinct, counts = np.unique(samples, axis=0, return_counts=True)
    outside = counts[user.log_density(distinct) == -np.inf].sum()
    return [Reason.OUTSIDE_PRIOR(count=outside, total=len(samples))] if outside else []


def spread_points(user: UserPrior, samples: Array, rng: np.random.Generator) -> Array:
    """Points around the `samples` and beyond them, inside the user's priors, in random order."""
    return rng.permutation(np.concatenate([widened(user, samples, rng), _stepped_out(user, samples, rng)]))


def widened(user: UserPrior, samples: Array, rng: np.random.Generator) -> Array:
    """Samples with a wide step in every parameter for which that stays among the prior's usual values."""
    starts, moved = _steps(samples, rng)
    usual = np.concatenate([samples, user.draws])
    is_moved = (usual.min(axis=0) <= moved) & (moved <= usual.max(axis=0))
    is_moved[:, _is_index(usual)] = False
    points = np.where(is_moved, moved, starts)
    return points[user.log_density(points) > -np.inf]


def _stepped_out(user: UserPrior, samples: Array, rng: np.random.Generator) -> Array:
    """Samples with a wide step in a few parameters. These also show a cut that the posterior presses on."""
    starts, moved = _steps(samples, rng)
    is_moved = rng.random(starts.shape) < min(_MOVED_KEYS / starts.shape[1], 0.7)
    points = np.where(is_moved, moved, starts)
    after, before = np.split(user.log_density(np.concatenate([points, starts])), 2)
    return points[(after > -np.inf) & (after >= before - _PRIOR_DROP)]


def _steps(samples: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    starts = samples[rng.integers(len(samples), size=_SPREAD_POINTS)]
    return starts, starts + _SPREAD_WIDTH * samples.std(axis=0) * rng.standard_normal(starts.shape)


def wrong_waveforms(user: UserPrior, calls: Calls, samples: Array, rng: np.random.Generator) -> list[str]:
    """Whether the sampler's waveforms are so wrong near the `samples` that they could hide a region.

    Such a region has weight, but too little to be drawn, so neither the check nor `compare_support` sees it.
    """
    if calls.left("compared") <= SECOND_LOOKS:
        return []
    points = widened(user, samples, rng)[: calls.left("compared") - SECOND_LOOKS]
    if not len(points):
        return []
    errors, snr = calls.waveform_errors(points)
    limit = max(HIDING_WAVEFORM_ERROR, HIDING_ERROR_SNR / snr)
    # One wrong point may be a kink of the model, or all that the few points met of a region.
    if np.sum(errors > limit) == 1 and len(near := _near(user, points[errors > limit], samples, rng)):
        points = np.concatenate([points, near])
        errors = np.append(errors, calls.waveform_errors(near)[0])
    is_wrong = errors > limit
    if is_wrong.sum() < 2:
        return []
    where = describe_place(points[is_wrong], samples, user.keys)
    return [Reason.WRONG_WAVEFORMS(error=np.median(errors[is_wrong]), share=is_wrong.mean(), where=where)]


def _near(user: UserPrior, point: Array, samples: Array, rng: np.random.Generator) -> Array:
    """A few neighbours of a `point`, shape (1, keys), that the user's priors allow."""
    steps = _NEAR_WIDTH * samples.std(axis=0) * rng.standard_normal((_SPREAD_POINTS, samples.shape[1]))
    points = point + np.where(_is_index(samples), 0.0, steps)
    return points[user.log_density(points) > -np.inf][:SECOND_LOOKS]


def _is_index(points: Array) -> Array:
    """Whether each column holds whole numbers, and so has no values in between."""
    return (points == np.round(points)).all(axis=0)


def compare_support(
    user: UserPrior, calls: Calls, points: Array, region: str, share: float, rng: np.random.Generator
) -> list[str]:
    """What the sampler gets wrong at `points` that the user's priors allow, given in random order.

    Parameters
    ----------
    user : UserPrior
    calls : Calls
    points : ndarray, shape (points, keys)
    region : str
        Where they come from, for a message.
    share : float
        Of the calls that are left, how many may be spent here.
    rng : numpy.random.Generator
    """
    if not len(points):
        return []
    as_drawn = calls.problem.log_prior_as_drawn(points)
    is_drawn = as_drawn > -np.inf
    reasons = _wrong_density(as_drawn[is_drawn], user.log_density(points)[is_drawn])
    affordable = int(share * calls.left("exact"))
    hole = _hole(calls, points, ~is_drawn, affordable, region, user.keys)
    if not hole:
        weighed = points[is_drawn][: int(share * calls.left("weighed"))]
        affordable = int(share * calls.left("exact"))
        hole = _hole(calls, weighed, ~calls.has_weight(weighed, rng), affordable, region, user.keys)
    return reasons + hole


def _wrong_density(ours: Array, theirs: Array) -> list[str]:
    if not len(ours):
        return []
    errors = ours - theirs
    # One point at the end of a table must not outweigh the rest.
    error = np.mean(np.minimum(np.abs(errors - np.median(errors)), 1.0))
    return [] if error < LARGEST_DENSITY_ERROR else [Reason.WRONG_PRIOR(error=error)]


def _hole(
    calls: Calls, points: Array, is_lost: Array, affordable: int, region: str, keys: list[str]
) -> list[str]:
    """The lost points as a reason, if they are many and the exact likelihood is not zero there."""
    least = max(LARGEST_HOLE * len(points), 1)
    if is_lost.sum() <= least:
        return []
    tried = points[is_lost][: max(affordable, 1)]
    count = is_lost.sum() * np.mean(calls.exact(tried) > -np.inf)
    if count <= least:
        return []
    others = points if is_lost.all() else points[~is_lost]
    where = describe_place(points[is_lost], others, keys) or "any point"
    return [Reason.UNREACHABLE(share=count / len(points), region=region, where=where)]
