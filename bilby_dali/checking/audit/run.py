"""The whole audit of one run."""

import numpy as np

from ...sampling.posterior import Posterior
from ...sampling.problem import Problem
from .balance import imbalances
from .calls import Calls
from .support import compare_support, outside_prior, spread_points, wrong_waveforms
from .user_prior import UserPrior


def audit(
    problem: Problem, user: UserPrior, final: Posterior, first: Posterior, rng: np.random.Generator
) -> tuple[list[str], dict[str, int]]:
    """Hold a run to the user's own priors and to the exact likelihood.

    Parameters
    ----------
    problem : Problem
    user : UserPrior
    final, first : Posterior
        The samples that are returned, and those from before any correction.
    rng : numpy.random.Generator

    Returns
    -------
    reasons : list of str
        Why the result is unreliable, if it is.
    counts : dict
        The calls that were made, as in `Calls`.
    """
    calls = Calls(problem)
    reasons = outside_prior(user, final.points)
    around = spread_points(user, final.points, rng)
    # One fault would show in each of these, so the first that fails is enough.
    reasons += (
        compare_support(user, calls, around, "the region around the samples", 0.5, rng)
        or compare_support(user, calls, user.draws, "the prior", 1.0, rng)
        or wrong_waveforms(user, calls, final.points, rng)
    )
    # Moves under the exact likelihood would cost too much. Another sampler's samples have their own tests.
    if not first.correction and first.rows is None:
        reasons += imbalances(user, calls, first, rng)
    return reasons, calls.counts
