"""How each named coordinate follows from the priors' parameters.

A rule is a function whose arguments are named after what it needs, and so is a user's own coordinate. No
rule needs an inverse. Times are seconds from the expansion point's, since GPS times are too coarse.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from bilby.gw import conversion

from ...core.arrays import Parameters
from .cosmology import Distances
from .names import DISTANCES, MASS_SCALES, POLAR_ANGLES


class Step(NamedTuple):
    """``values[name] = function(*values[inputs])``."""

    name: str
    function: Callable[..., Any]
    inputs: tuple[str, ...]


#: The input that stands for a `cosmology.Distances`.
COSMOLOGY = "_distances"
_LONGEST_CHAIN = 6  # rules in a row; it only bounds the search, which stops once the name is found


def step(name: str, function: Callable[..., Any], *inputs: str) -> Step:
    """A rule, whose inputs are the function's required arguments unless they are given."""
    if not inputs:
        arguments = inspect.signature(function).parameters.values()
        inputs = tuple(
            a.name for a in arguments if a.default is a.empty and a.kind is a.POSITIONAL_OR_KEYWORD
        )
    return Step(name, function, inputs)


def plan(name: str, known: Collection[str], more_rules: Iterable[tuple[Any, ...]] = ()) -> list[Step] | None:
    """The shortest chain of rules that gives `name` from the `known` quantities, or None.

    `more_rules` are arguments of `step`, such as those of a detector network's frames.
    """
    found: dict[str, list[Step]] = {key: [] for key in (*known, COSMOLOGY)}
    rules = [*_rules(), *(step(*rule) for rule in more_rules)]
    for _ in range(_LONGEST_CHAIN):
        if name in found:
            break
        reached: dict[str, list[Step]] = {}
        for rule in rules:
            if rule.name not in found and rule.name not in reached and all(i in found for i in rule.inputs):
                reached[rule.name] = [*(earlier for i in rule.inputs for earlier in found[i]), rule]
        found |= reached
    return found.get(name)


@cache
def _steps(known: frozenset[str], wanted: tuple[str, ...]) -> tuple[Step, ...]:
    chains = (plan(name, known) or [] for name in wanted)
    return tuple({step.name: step for chain in chains for step in chain}.values())


def derive(
    parameters: Parameters, wanted: Iterable[str], distances: Distances | None = None
) -> dict[str, Any]:
    """Those of the `wanted` quantities that follow from `parameters`, which are scalars or arrays.

    `distances` are by default those of bilby's cosmology.
    """
    wanted = tuple(wanted)
    values = {**parameters, COSMOLOGY: distances}
    for name, function, inputs in _steps(frozenset(parameters), wanted):
        if COSMOLOGY in inputs and distances is None:
            values[COSMOLOGY] = Distances.current()
        values[name] = function(*[values[key] for key in inputs])
    return {name: values[name] for name in wanted if name in values}


def known_names() -> set[str]:
    """Every name that some rule gives."""
    return {rule.name for rule in _rules()}


@cache
def _rules() -> tuple[Step, ...]:
    return (*_mass_rules(), *_distance_rules(), *_spin_rules(), *_tide_rules(), *_simple_rules())


def _mass_rules() -> Iterator[Step]:
    yield step("mass_ratio", conversion.symmetric_mass_ratio_to_mass_ratio)
    yield step("symmetric_mass_ratio", lambda mass_ratio: mass_ratio / (1 + mass_ratio) ** 2)
    for frame in ("", "_source"):
        first, second, chirp, total = (name + frame for name in MASS_SCALES)
        yield step("mass_ratio", lambda m1, m2: m2 / m1, first, second)
        yield step("mass_ratio", conversion.chirp_mass_and_primary_mass_to_mass_ratio, chirp, first)
        yield step("symmetric_mass_ratio", lambda mc, m: (mc / m) ** (5 / 3), chirp, total)
        yield step(first, lambda mc, q: mc * (1 + q) ** 0.2 / q**0.6, chirp, "mass_ratio")
        yield step(first, lambda m, q: m / (1 + q), total, "mass_ratio")
        yield step(first, lambda m2, q: m2 / q, second, "mass_ratio")
        yield step(first, np.subtract, total, second)
        yield step(second, np.multiply, first, "mass_ratio")
        yield step(second, np.subtract, total, first)
        yield step(chirp, conversion.component_masses_to_chirp_mass, first, second)
        yield step(total, np.add, first, second)
    for name in MASS_SCALES:
        yield step(name, lambda mass, z: mass * (1 + z), f"{name}_source", "redshift")
        yield step(f"{name}_source", lambda mass, z: mass / (1 + z), name, "redshift")


def _distance_rules() -> Iterator[Step]:
    yield step("redshift", lambda fit, d: fit.redshift(d), COSMOLOGY, "luminosity_distance")
    yield step("redshift", lambda fit, d: fit.redshift_from_comoving(d), COSMOLOGY, "comoving_distance")
    yield step("luminosity_distance", lambda fit, z: fit.luminosity_distance(z), COSMOLOGY, "redshift")
    yield step("comoving_distance", Distances.comoving_distance, COSMOLOGY, "luminosity_distance", "redshift")
    yield step("comoving_volume", Distances.comoving_volume, COSMOLOGY, "comoving_distance")
    yield step("inverse_cube_root_comoving_volume", lambda comoving_volume: comoving_volume ** (-1 / 3))
    for name in ("luminosity_distance", "comoving_distance"):
        yield step(f"inverse_{name}", lambda distance: 1 / distance, name)


def _spin_rules() -> Iterator[Step]:
    for body in "12":
        size = f"a_{body}"
        aligned = f"chi_{body}"
        in_plane = f"chi_{body}_in_plane"
        yield step(aligned, np.multiply, size, f"cos_tilt_{body}")
        yield step(in_plane, lambda a, tilt: a * np.sin(tilt), size, f"tilt_{body}")
        yield step(size, np.hypot, aligned, in_plane)
        yield step(f"cos_tilt_{body}", np.divide, aligned, size)
        yield step(f"spin_{body}z", np.positive, aligned)
        yield step(aligned, np.positive, f"spin_{body}z")
        yield step(in_plane, np.hypot, f"spin_{body}x", f"spin_{body}y")
    yield step("chi_eff", lambda chi_1, chi_2, mass_ratio: (chi_1 + mass_ratio * chi_2) / (1 + mass_ratio))
    yield step(
        "chi_p",
        lambda first, second, q: np.maximum(first, (4 * q + 3) / (3 * q + 4) * q * second),
        *("chi_1_in_plane", "chi_2_in_plane", "mass_ratio"),
    )


def _tide_rules() -> Iterator[Step]:
    tides = ("lambda_1", "lambda_2")
    combined = ("lambda_tilde", "delta_lambda_tilde")
    masses = ("mass_1", "mass_2")
    yield step("lambda_tilde", conversion.lambda_1_lambda_2_to_lambda_tilde, *tides, *masses)
    yield step("delta_lambda_tilde", conversion.lambda_1_lambda_2_to_delta_lambda_tilde, *tides, *masses)
    yield step("lambda_symmetric", conversion.lambda_1_lambda_2_to_lambda_symmetric, *tides)
    yield step("lambda_antisymmetric", conversion.lambda_1_lambda_2_to_lambda_antisymmetric, *tides)
    separate = conversion.lambda_tilde_delta_lambda_tilde_to_lambda_1_lambda_2
    yield step("lambda_1", lambda *values: separate(*values)[0], *combined, *masses)
    yield step("lambda_2", lambda *values: separate(*values)[1], *combined, *masses)


def _simple_rules() -> Iterator[Step]:
    for name in POLAR_ANGLES:
        yield step(f"cos_{name}", np.cos, name)
        yield step(name, np.arccos, f"cos_{name}")
    yield step("sin_dec", np.sin, "dec")
    yield step("dec", np.arcsin, "sin_dec")
    for name in (
        *MASS_SCALES,
        *(f"{name}_source" for name in MASS_SCALES),
        "mass_ratio",
        *DISTANCES,
        "comoving_volume",
    ):
        yield step(f"log_{name}", np.log, name)
        yield step(f"ln_{name}", np.log, name)
        yield step(f"log10_{name}", np.log10, name)
