"""A source's Fisher errors, and its all-parameter expansions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, Parameters
from ..core.box import free_names
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.quantities import derive
from ..gw.taylor.build import build_taylor
from ..gw.taylor.expansion import TaylorExpansion
from .signal import SparseSignal

# Relative. A one-sided difference then errs by about 1e-6, and loses 1e-10 to rounding.
_STEP = 1e-6


def expand(
    signal: SparseSignal, priors: Any, order: int | str, coordinates: Sequence[str] = ()
) -> TaylorExpansion:
    """The Taylor series of the signal about the true parameters.

    Parameters
    ----------
    signal : SparseSignal
    priors : bilby.core.prior.PriorDict
    order : int or str
    coordinates : sequence of str
        By default the priors' own parameters.
    """
    names = coordinates or free_names(priors)
    return build_taylor(signal.observation, signal, priors, signal.truth, names, order)


def fisher_errors(
    expansion: TaylorExpansion, derived: Sequence[str], distances: Distances
) -> tuple[dict[str, float], float]:
    """Errors from the Fisher matrix, with no prior. One is infinite if the data leave its parameter free.

    Parameters
    ----------
    expansion : TaylorExpansion
    derived : sequence of str
        Further parameters whose errors are wanted.
    distances : Distances
        The cosmology.

    Returns
    -------
    errors : dict
        One sigma, in each parameter's unit.
    area : float
        The 90% sky area, in deg^2.
    """
    names = list(expansion.names)
    point = expansion.point
    covariance = expansion.covariance.to_numpy()
    errors = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    for name, slopes in _slopes(point, names, derived, distances).items():
        used = np.flatnonzero(slopes)
        variance = slopes[used] @ covariance[np.ix_(used, used)] @ slopes[used]
        errors[name] = float(np.sqrt(max(variance, 0))) if np.isfinite(variance) else np.inf
    if not {"ra", "dec"} <= set(names):
        return errors, np.nan
    sky = [names.index("ra"), names.index("dec")]
    (first, both), (_, second) = covariance[np.ix_(sky, sky)]
    if not np.isfinite(first + both + second):
        return errors, np.inf
    area = 2 * np.pi * np.log(10) * np.cos(point["dec"]) * np.sqrt(max(first * second - both**2, 0))
    return errors, float(area * np.degrees(1) ** 2)


def _slopes(
    point: Parameters, free: list[str], derived: Sequence[str], distances: Distances
) -> dict[str, Array]:
    # Downward, since a mass ratio of one is a bound.
    steps = np.array([-_STEP * (abs(point[name]) or 1) for name in free])
    moved = {name: np.full(len(free) + 1, value) for name, value in point.items()}
    for index, name in enumerate(free):
        moved[name][index + 1] += steps[index]
    with np.errstate(invalid="ignore"):
        return {name: (v[1:] - v[0]) / steps for name, v in derive(moved, derived, distances).items()}
