"""Whether the sampler's prior is the user's, and whether it can reach all that the user's allows."""

import numpy as np

from ...core.arrays import Array
from ..coverage import describe_place
from ..reasons import Reason
from .calls import Calls
from .user_prior import UserPrior

# The share of a set of points that may be out of reach. Unbounded priors are cut at up to a fifth of this.
_LARGEST_HOLE = 0.01
# The mean error in the log prior density, which is about twice the share of the mass that it misplaces.
_LARGEST_DENSITY_ERROR = 0.05
_SPREAD_POINTS = 1000
_SPREAD_WIDTH = 2.0  # In standard deviations of the posterior.
_MOVED_KEYS = 3  # For each spread point, on average. With more, few would stay inside the priors.
# How far a spread point's log prior may fall below its sample's. Farther out, a cut tail is no fault.
_PRIOR_DROP = 5.0


def outside_prior(user: UserPrior, samples: Array) -> list[str]:
    """Whether the user's priors rule out any of the `samples`."""
    distinct, counts = np.unique(samples, axis=0, return_counts=True)
    outside = counts[user.log_density(distinct) == -np.inf].sum()
    return [Reason.OUTSIDE_PRIOR(count=outside, total=len(samples))] if outside else []


def spread_points(user: UserPrior, samples: Array, rng: np.random.Generator) -> Array:
    """Points around the `samples` and beyond them, inside the user's priors, in random order.

    Each is a sample with a few parameters either moved by a wide step, or replaced by a draw from the prior.
    """
    starts = samples[rng.integers(len(samples), size=_SPREAD_POINTS)]
    moved = starts + _SPREAD_WIDTH * samples.std(axis=0) * rng.standard_normal(starts.shape)
    if len(user.draws):
        drawn = user.draws[rng.integers(len(user.draws), size=len(starts))]
        moved = np.where(rng.random(starts.shape) < 0.5, moved, drawn)
    is_moved = rng.random(starts.shape) < min(_MOVED_KEYS / starts.shape[1], 0.7)
    points = np.where(is_moved, moved, starts)
    after, before = np.split(user.log_density(np.concatenate([points, starts])), 2)
    return points[(after > -np.inf) & (after >= before - _PRIOR_DROP)]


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
    return [] if error < _LARGEST_DENSITY_ERROR else [Reason.WRONG_PRIOR(error=error)]


def _hole(
    calls: Calls, points: Array, is_lost: Array, affordable: int, region: str, keys: list[str]
) -> list[str]:
    """The lost points as a reason, if they are many and the exact likelihood is not zero there."""
    least = max(_LARGEST_HOLE * len(points), 1)
    if is_lost.sum() <= least:
        return []
    tried = points[is_lost][: max(affordable, 1)]
    count = is_lost.sum() * np.mean(calls.exact(tried) > -np.inf)
    if count <= least:
        return []
    others = points if is_lost.all() else points[~is_lost]
    where = describe_place(points[is_lost], others, keys) or "any point"
    return [Reason.UNREACHABLE(share=count / len(points), region=region, where=where)]
