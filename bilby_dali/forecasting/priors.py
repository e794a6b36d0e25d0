"""The priors of one source: defaults about its true parameters, under whatever the user gives."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, PriorDict

from ..analysis import prior_file
from ..analysis.edges import reached_limits
from ..analysis.priors import forecast_prior, is_set
from ..core.arrays import Parameters, Samples
from ..core.circle import wrap
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import MASSES, ORBIT, PERIODS, SOURCE
from ..gw.parameters.quantities import derive
from ..sampling.priors import private_priors
from .signal import LONGEST_STEP

# A signal that is late by the inverse of the frequency step looks on time again.
_LONGEST_TIME_PRIOR = 0.75 / LONGEST_STEP
_CONSTRAINABLE = ("chi_eff", "chi_p")


def read_priors(priors: Any) -> dict[str, Any]:
    """The user's priors, from a bilby prior file or a dictionary, checked as far as no source is needed."""
    given = dict(private_priors(prior_file.read_priors(priors)))
    if unknown := sorted(given.keys() - {*SOURCE, *ORBIT} - (_constrained(given) & set(_CONSTRAINABLE))):
        raise ValueError(
            f"A forecast cannot take a prior on {', '.join(unknown)}. It knows {', '.join(SOURCE)}."
        )
    if len((given.keys() - _constrained(given)) & {"lambda_tilde", "delta_lambda_tilde"}) == 1:
        raise ValueError("Give priors on both lambda_tilde and delta_lambda_tilde, or on neither.")
    time = given.get("geocent_time")
    if time is not None and not time.maximum - time.minimum <= _LONGEST_TIME_PRIOR:
        raise ValueError(
            f"The prior of geocent_time must span at most {_LONGEST_TIME_PRIOR:g} s. "
            "Leave it out, and each source gets one about its own time."
        )
    return given


def _constrained(priors: Mapping[str, Any]) -> set[str]:
    return {name for name, prior in priors.items() if isinstance(prior, Constraint)}


def source_priors(
    truth: Parameters, given: Mapping[str, Any], fixed: Collection[str], distances: Distances
) -> tuple[Any, dict[str, float]]:
    """A source's PriorDict, and its true parameters in the same names.

    Raises ValueError if the truth lies outside the given priors.

    Parameters
    ----------
    truth : dict
    given : dict
        The user's priors. Other parameters get defaults about the truth.
    fixed : collection of str
        The parameters to hold at their true values.
    distances : Distances
        The cosmology.
    """
    chosen = dict(given)
    named = given.keys() - _constrained(given)
    for name in truth:
        if name not in named and not is_set(name, named):
            chosen[name] = default = forecast_prior(name, truth, distances)
            if name in given:  # A constraint on a parameter that is sampled narrows its default.
                default.minimum = max(default.minimum, given[name].minimum)
                default.maximum = min(default.maximum, given[name].maximum)
    implied = {**_implied(truth), **truth}
    values = _inside(derive(implied, chosen, distances), chosen)
    for name in chosen.keys() & set(fixed):
        chosen[name] = DeltaFunction(values[name], name)
    priors = PriorDict(
        {name: chosen[name] for name in (*SOURCE, *ORBIT, *_CONSTRAINABLE) if name in chosen},
        conversion_function=_Constrained(_constrained(chosen), distances),
    )
    point = {name: values[name] for name in priors if name not in _constrained(priors)}
    rebuilt = derive(_implied(point) | point, truth, distances)
    if len(rebuilt) < len(truth) or len(point.keys() & set(MASSES)) != 2:
        raise ValueError("the priors must determine each of the source's parameters once")
    return priors, point


def _implied(truth: Parameters) -> dict[str, float]:
    """The spins and tides that a source has by saying nothing, in every name that a prior may use."""
    implied = {name: 0.0 for name in ("lambda_1", "lambda_2") if name not in truth}
    if "lambda_tilde" in truth:
        implied = {}
    if truth.keys().isdisjoint({"tilt_1", "cos_tilt_1"}):
        for body in "12":
            spin = truth.get(f"chi_{body}", 0.0)
            implied |= {f"chi_{body}": spin, f"a_{body}": abs(spin), f"tilt_{body}": np.pi * (spin < 0)}
        implied |= {"phi_12": 0.0, "phi_jl": 0.0}
    return implied


class _Constrained:
    """The conversion function that adds what the constraints are on."""

    def __init__(self, names: Collection[str], distances: Distances) -> None:
        self._names = sorted(names)
        self._distances = distances

    def __call__(self, sample: Parameters) -> dict[str, Any]:
        return {**sample, **derive(sample, self._names, self._distances)}


def _inside(values: Parameters, priors: Any) -> dict[str, float]:
    point = {}
    for name, prior in priors.items():
        value = float(values[name])
        low = prior.minimum
        high = prior.maximum
        if name in PERIODS and np.isfinite(low) and not low <= value <= high:
            value = wrap(value, low - 1e-9, PERIODS[name])
        slack = 1e-6 if name == "geocent_time" else 1e-6 * max(abs(value), 1)
        if not low - slack <= value <= high + slack:
            raise ValueError(
                f"the true {name}, {value:.10g}, is outside its prior, {low:.10g} to {high:.10g}"
            )
        point[name] = float(min(max(value, low), high))
    return point


def pressed_limits(samples: Samples, priors: Any, given: Collection[str]) -> list[str]:
    """Notes on the default limits that are arbitrary, yet shape this posterior."""
    reached = reached_limits(samples, priors, given)
    return [f"the posterior of {name} reaches the limit of its default prior" for name in reached]
