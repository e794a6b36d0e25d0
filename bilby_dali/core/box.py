"""The region in which a model may be called, and the scale of each parameter, read from bilby priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, JointPrior, Prior

from .arrays import Array

_ONE_SIGMA = np.array([0.1587, 0.8413])


@dataclass(frozen=True)
class Box:
    """Limits on the offset from an expansion point.

    Attributes
    ----------
    lower, upper : ndarray, shape (d,)
        The offsets between which the model may be called. They enclose zero and may be infinite.
    widths : ndarray, shape (d,)
        The prior's rough standard deviations, which set the scale wherever the data do not.
    """

    lower: Array
    upper: Array
    widths: Array

    def room(self, direction: Array) -> float:
        """The largest multiple of `direction` that stays inside."""
        moving = direction != 0
        return float(np.min(np.where(direction > 0, self.upper, self.lower)[moving] / direction[moving]))


def free_names(priors: Mapping[str, Any]) -> list[str]:
    """The names of the parameters that are sampled."""
    return [
        name
        for name, prior in priors.items()
        if isinstance(prior, Prior) and not isinstance(prior, Constraint) and not prior.is_fixed
    ]


def fixed_values(priors: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that the priors hold fixed."""
    return {
        name: prior.peak if isinstance(prior, Prior) else prior
        for name, prior in priors.items()
        if not isinstance(prior, Prior) or (prior.is_fixed and not isinstance(prior, Constraint))
    }


def central_interval(prior: Any) -> Array:
    """Two values between which a prior holds about 68% of its weight."""
    if isinstance(prior, JointPrior):
        # A joint prior rescales only once all its members have been asked, so use what it says of itself.
        if not np.isfinite(prior.maximum - prior.minimum):
            index = prior.dist.names.index(prior.name)
            means = np.array(prior.dist.mus)[:, index]
            sigmas = np.array(prior.dist.sigmas)[:, index]
            return np.array([np.min(means - sigmas), np.max(means + sigmas)])
    elif not hasattr(prior, "condition_func") or not np.isfinite(prior.maximum - prior.minimum):
        interval = np.asarray(prior.rescale(_ONE_SIGMA), dtype=float)
        if interval[1] > interval[0]:
            return interval
    return prior.minimum + _ONE_SIGMA * (prior.maximum - prior.minimum)


def period_of(prior: Any) -> float:
    """The period of a prior with a periodic boundary, and zero for any other."""
    return float(prior.maximum - prior.minimum) if prior.boundary == "periodic" else 0.0
