"""Log densities of single priors on whole arrays, for values that are known to be within the bounds."""

from typing import Any

import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Prior, Sine, SymmetricLogUniform, Uniform

from ..core.arrays import Array
from ..core.trigonometry import phasor

# The quantiles at which a density is compared with the prior's draws, and the step about each.
_LEVELS = np.linspace(0.1, 0.9, 17)
_STEP = 0.002
_MEASURABLE = 0.01  # In the log. Interpolated priors, which are normalised, can seem off by a tenth of this.


def log_density_within(prior: Prior, values: Array, **conditions: Any) -> Array | float:
    """``prior.ln_prob``, but several times as fast for the commonest priors."""
    kind = type(prior)
    if kind is Uniform:
        return -np.log(prior.maximum - prior.minimum)
    if kind in (Sine, Cosine):
        turn = phasor(values)
        return np.log((turn.imag if kind is Sine else turn.real) / 2)
    if kind.ln_prob is PowerLaw.ln_prob and prior.minimum > 0:
        low = prior.minimum
        high = prior.maximum
        rise = prior.alpha + 1
        return prior.alpha * np.log(values) - np.log(
            (high**rise - low**rise) / rise if rise else np.log(high / low)
        )
    if isinstance(prior, SymmetricLogUniform):  # Its `ln_prob` overlooks the gap around zero.
        return np.log(prior.prob(values, **conditions))
    return prior.ln_prob(values, **conditions)


def bounds_of(prior: Prior) -> tuple[float, float]:
    """The least and the greatest value that a prior gives."""
    if isinstance(prior, SymmetricLogUniform):  # Its `minimum` is that of the absolute value.
        return -prior.maximum, prior.maximum
    return prior.minimum, prior.maximum


def log_total(prior: Prior) -> float:
    """The log of the integral of a prior's density, as its draws show it.

    Nested sampling only draws, and so normalises any prior. bilby's `Sine` and `Cosine` have the density of
    their default range whatever their own is, and a user's class may have any factor.
    """
    if type(prior) is Uniform:
        return 0.0
    before, at, after = (
        np.asarray(prior.rescale(_LEVELS + step), dtype=float) for step in (-_STEP, 0, _STEP)
    )
    steps = np.abs(after - before)
    with np.errstate(all="ignore"):
        total = float(np.median(log_density_within(prior, at) + np.log(steps / (2 * _STEP))))
    is_resolved = np.median(steps) > 10 / _MEASURABLE * np.spacing(np.abs(at).max())
    return total if is_resolved and _MEASURABLE < abs(total) < np.inf else 0.0
