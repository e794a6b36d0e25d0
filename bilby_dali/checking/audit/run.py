"""The whole audit of one run."""

import numpy as np

from ...sampling.posterior import Posterior
from .balance import imbalances
from .calls import Calls
from .support import compare_support, outside_prior, spread_points, wrong_waveforms
from .user_prior import UserPrior


def audit(
    calls: Calls, user: UserPrior, final: Posterior, first: Posterior, rng: np.random.Generator
) -> list[str]:
    """Hold a run to the user's own priors and to the exact likelihood.

    Parameters
    ----------
    calls : Calls
    user : UserPrior
    final, first : Posterior
        The samples that are returned, and those from before any correction.
    rng : numpy.random.Generator

    Returns
    -------
    list of str
        Why the result is unreliable, if it is.
    """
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
    return reasons
