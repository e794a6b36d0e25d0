"""Whether a posterior presses against an edge of a prior that was our choice, and where to move that edge."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from bilby.core.prior import Prior

from ..core.arrays import Array, Parameters
from .masses import posterior_reach
from .priors import BLACK_HOLE_SPIN, TIME_WINDOW, VALID_MASS_RATIO, Limits

# The edges that are set by convention rather than physics.
_CHOSEN_EDGES = {
    **dict.fromkeys(("chirp_mass", "luminosity_distance", "geocent_time"), ("lower", "upper")),
    "mass_ratio": ("lower",),
    **dict.fromkeys(("lambda_1", "lambda_2"), ("upper",)),
}
_SPINS = {"chi_1": ("lower", "upper"), "chi_2": ("lower", "upper"), "a_1": ("upper",), "a_2": ("upper",)}
# A normal distribution that is cut two standard deviations out has this share so near the cut.
_DENSE_WITHIN = 0.3
_DENSE_SHARE = 0.02
#: The same for three standard deviations. A pilot run is held to it, since the real posterior will differ.
WARY_SHARE = 0.002
# A posterior piles up if the prior's last 2% holds this much of it. It is far above sampling noise.
_PRIOR_TAIL = 0.02
_PILED_SHARE = 0.15
# A forecast's posterior reaches a limit if this share of it is in the outer 3% of the range. Also choices.
_OUTER_RANGE = 0.03
_OUTER_SHARE = 0.01
# How far an edge may move: beyond the tides of any neutron star, and to a redshift of about 10.
_GREATEST_TIDES = 20_000
_FARTHEST = 100_000.0
# The spins that analyses of neutron stars allow next: that of the fastest pulsar, and GW170817's high spin.
_SPIN_STEPS = (0.4, 0.89)


@dataclass(frozen=True)
class Edge:
    """The "lower" or "upper" edge of a parameter's prior, and whether it cuts the posterior off."""

    name: str
    side: str
    value: float
    cuts: bool = True

    def __str__(self) -> str:
        return (
            f"The posterior of {self.name} presses against the {self.side} edge of the prior that was chosen "
            f"for it, {self.value:.12g}."
        )


def pressed_edges(
    posterior: Parameters, chosen: Mapping[str, Prior], share: float = _DENSE_SHARE
) -> list[Edge]:
    """The edges of the priors in `chosen` that have more than this `share` of the posterior beside them."""
    edges = []
    for name, prior in chosen.items():
        values = np.asarray(posterior[name])
        ends = {"lower": prior.minimum, "upper": prior.maximum}
        for side in _CHOSEN_EDGES.get(name, ()):
            if _is_dense_at(values, prior, side, share):
                # Most data say little of tides, whose posterior then fills any prior, however wide.
                cuts = not name.startswith("lambda") or _piles_up(values, prior, side)
                edges.append(Edge(name, side, ends[side], cuts))
        if name in _SPINS and prior.maximum < BLACK_HOLE_SPIN:
            edges += [Edge(name, side, ends[side]) for side in _SPINS[name] if _piles_up(values, prior, side)]
    return edges


def edge_warnings(
    posterior: Parameters, chosen: Mapping[str, Prior], valid_ratio: float = VALID_MASS_RATIO
) -> list[str]:
    """A warning for each of `pressed_edges`, and for a posterior below the model's least mass ratio."""
    notes = []
    for edge in pressed_edges(posterior, chosen):
        flag = "--chirp-mass" if edge.name == "chirp_mass" else "--prior"
        if edge.name == "mass_ratio" and edge.value <= valid_ratio:
            notes.append(f"{edge} It stays, since the waveform model is not valid below {valid_ratio:.2g}.")
        else:
            notes.append(f"{edge} Move that edge with {flag}.")
    if "mass_ratio" in chosen:
        beyond = np.mean(np.asarray(posterior["mass_ratio"]) < valid_ratio)
        if beyond > _DENSE_SHARE:
            notes.append(
                f"{beyond:.0%} of the posterior has a mass ratio below {valid_ratio:.2g}, "
                "where the waveform model extrapolates."
            )
    return notes


def widen(
    edges: Collection[Edge], chosen: Mapping[str, Prior], valid_ratio: float = VALID_MASS_RATIO
) -> Limits:
    """New limits for each prior whose edge cuts the posterior off, and can still move."""
    limits: dict[str, tuple[float, float]] = {}
    for edge in edges:
        prior = chosen[edge.name]
        low, high = limits.get(edge.name, (prior.minimum, prior.maximum))
        if edge.cuts and (moved := _moved(edge, prior, valid_ratio)) != edge.value:
            if edge.name in _SPINS:
                limits[edge.name] = (0, abs(moved))
            else:
                limits[edge.name] = (moved, high) if edge.side == "lower" else (low, moved)
    return limits


def reached_limits(samples: Parameters, priors: Mapping[str, Prior], given: Collection[str]) -> list[str]:
    """The parameters whose posterior, in a forecast, reaches a default limit that is arbitrary."""
    reached = []
    for name, sides in sorted(_CHOSEN_EDGES.items()):
        if len(sides) == 2 and name in samples and name not in given:
            scale = np.asarray if name == "geocent_time" else np.log
            low, high = scale([priors[name].minimum, priors[name].maximum])
            outer = np.abs(scale(samples[name]) - (low + high) / 2) > (0.5 - _OUTER_RANGE) * (high - low)
            reached += [name] * bool(np.mean(outer) > _OUTER_SHARE)
    return reached


def _moved(edge: Edge, prior: Prior, valid_ratio: float) -> float:
    """Each step about doubles the range, so that few are needed."""
    sign = -1 if edge.side == "lower" else 1
    if edge.name == "geocent_time":
        return edge.value + sign * 2 * TIME_WINDOW
    if edge.name == "chirp_mass":
        step = min(max(np.log(prior.maximum / prior.minimum), posterior_reach(edge.value)), np.log(2))
        return float(f"{edge.value * np.exp(sign * step):.4g}")
    if edge.name == "mass_ratio":
        return min(max(edge.value / 2, valid_ratio), edge.value)
    if edge.name == "luminosity_distance":
        return edge.value / 10 if sign < 0 else max(min(2 * edge.value, _FARTHEST), edge.value)
    if edge.name in _SPINS:
        return next((sign * step for step in _SPIN_STEPS if step > abs(edge.value)), edge.value)
    return max(min(2 * edge.value, _GREATEST_TIDES), edge.value)


def _is_dense_at(values: Array, prior: Prior, side: str, share: float) -> bool:
    width = max(_DENSE_WITHIN * np.std(values), 1e-6 * (prior.maximum - prior.minimum))
    distance = values - prior.minimum if side == "lower" else prior.maximum - values
    return bool(np.mean(distance < width) > share)


def _piles_up(values: Array, prior: Prior, side: str) -> bool:
    quantiles = prior.cdf(values)
    return bool(np.mean((quantiles if side == "lower" else 1 - quantiles) < _PRIOR_TAIL) > _PILED_SHARE)
