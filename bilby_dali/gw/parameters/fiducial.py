"""A user's expansion point, in whatever names they gave it, put into the priors' names."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.gw import conversion

from ...core.circle import wrap
from ...core.spelling import suggestion
from ...sampling.priors import VectorPrior
from .names import COMMON

# Columns of an injection or a posterior that say nothing about where to expand.
_BOOKKEEPING = ("log_", "recalib_", "waveform_", "reference_", "minimum_", "maximum_", "spin_", "time_jitter")
_DERIVED = ("_snr", "_log_likelihood", "_time", "_source", "_in_plane")


def read_point(given: Any, prior: VectorPrior, generator: Any) -> dict[str, float]:
    """The free parameters that a user's point states or implies.

    Parameters
    ----------
    given : dict or pandas.Series
        In any of bilby's parametrisations.
    prior : VectorPrior
    generator : bilby.gw.WaveformGenerator
    """
    if not isinstance(given, Mapping) and not hasattr(given, "to_dict"):
        raise ValueError(f"fiducial_parameters must be a dict of parameter values, not {given!r}")
    known = {*COMMON, "iota", "phi_1", "phi_2", *prior.priors, *generator.source_parameter_keys}
    values = {}
    for key, value in dict(given).items():
        if key not in known and not key.startswith(_BOOKKEEPING) and not key.endswith(_DERIVED):
            hint = suggestion(key, known, otherwise="Remove it.")
            raise ValueError(
                f"fiducial_parameters has {key}, which is not a parameter of this analysis. {hint}"
            )
        if key in known or key.endswith(("_time", "_source")):
            values[key] = _number(key, value, key in prior.keys)
    implied = _implied(prior.fixed | values)
    point = {key: float(implied[key]) for key in prior.keys if np.isfinite(implied.get(key, np.nan))}
    if not point:
        raise ValueError(f"fiducial_parameters gives none of the free parameters: {', '.join(prior.keys)}.")
    for key, value in point.items():
        low, high = prior.bounds(key)
        if prior.periodic[prior.keys.index(key)] and not low <= value <= high:
            point[key] = float(wrap(value, low, high - low))
        elif not low - 0.1 * (high - low) <= value <= high + 0.1 * (high - low):
            raise ValueError(
                f"fiducial_parameters has {key} = {value}, outside its prior of {low} to {high}. "
                "Move the point or widen the prior."
            )
        else:
            point[key] = float(np.clip(value, low, high))
    return point


def _number(key: str, value: Any, needed: bool) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if needed and not np.isfinite(number):
        raise ValueError(f"fiducial_parameters has {key} = {value!r}. Give a finite number.")
    return number


def _implied(values: dict[str, float]) -> dict[str, Any]:
    """Add the other common parametrisations. What is given always wins."""
    derived = {key: value for key, value in values.items() if not key.endswith("_in_plane")}
    tidal = any(key.startswith("lambda") for key in values)
    steps = (
        lambda found: conversion.convert_to_lal_binary_black_hole_parameters(found)[0],
        conversion.generate_mass_parameters,
        lambda found: conversion.convert_to_lal_binary_neutron_star_parameters(found)[0] if tidal else found,
        conversion.generate_tidal_parameters,
        lambda found: found | {"cos_theta_jn": np.cos(found["theta_jn"])},
        lambda found: found | {"chi_1": found["a_1"] * np.cos(found["tilt_1"])},
        lambda found: found | {"chi_2": found["a_2"] * np.cos(found["tilt_2"])},
    )
    for step in steps:
        with contextlib.suppress(KeyError), np.errstate(all="ignore"):
            derived = step(derived) | derived
    return derived | values
