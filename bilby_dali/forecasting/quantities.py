"""The names by which a source can be described, and the way from any sufficient set to any other."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from ..core.arrays import Parameters
from ..gw.taylor.cosmology import Distances
from ..gw.taylor.quantities import COSMOLOGY, Step, plan

_SIZES = ("mass_1", "mass_2", "chirp_mass", "total_mass")
#: In order of precedence, which is bilby's: the component masses win.
MASSES = (
    *_SIZES[:2],
    "chirp_mass",
    "mass_ratio",
    "total_mass",
    "symmetric_mass_ratio",
    *(f"{name}_source" for name in _SIZES),
)
DISTANCES = ("luminosity_distance", "redshift", "comoving_distance")
ALIGNED_SPINS = ("chi_1", "chi_2")
PRECESSING_SPINS = ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")
SPINS = (*ALIGNED_SPINS, *PRECESSING_SPINS, "cos_tilt_1", "cos_tilt_2")
TIDES = ("lambda_1", "lambda_2", "lambda_tilde", "delta_lambda_tilde")
INCLINATIONS = ("theta_jn", "cos_theta_jn")
#: Everything that a prior may name, in the order of the table's columns.
NAMES = (
    *MASSES,
    *DISTANCES,
    *SPINS,
    *TIDES,
    *INCLINATIONS,
    *("ra", "dec", "psi", "phase", "geocent_time"),
)
PERIODS = dict.fromkeys(("ra", "phase", "phi_12", "phi_jl"), 2 * np.pi) | {"psi": np.pi}


@cache
def _steps(known: frozenset[str], wanted: tuple[str, ...]) -> tuple[Step, ...]:
    chains = (plan(name, known) or [] for name in wanted)
    return tuple({step.name: step for chain in chains for step in chain}.values())


def derive(parameters: Parameters, wanted: Iterable[str], distances: Distances) -> dict[str, Any]:
    """Those of the `wanted` quantities that follow from `parameters`, which are scalars or arrays."""
    wanted = tuple(wanted)
    values = {**parameters, COSMOLOGY: distances}
    for name, function, inputs in _steps(frozenset(parameters), wanted):
        values[name] = function(*[values[key] for key in inputs])
    return {name: values[name] for name in wanted if name in values}
