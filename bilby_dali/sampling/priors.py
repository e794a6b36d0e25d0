"""A bilby prior dictionary evaluated on whole arrays, with no global random state."""

import copy
from collections.abc import Callable, Collection
from functools import cached_property
from graphlib import TopologicalSorter
from numbers import Real
from types import MethodType, ModuleType
from typing import Any

import numpy as np
from bilby.core.prior import (
    ConditionalPriorDict,
    Constraint,
    DeltaFunction,
    JointPrior,
    Prior,
    PriorDict,
    SlabSpikePrior,
    WeightedDiscreteValues,
)

from ..core.arrays import Array, Parameters, Samples
from ..core.compiled import compiled
from .densities import bounds_of, log_density_within, log_total
from .joint_priors import log_joint_density, require_usable, rescale_joint

_MAX_REJECTED = 2_000_000  # About a second of draws, before constraints count as impossible.


def private_priors(priors: Any) -> Any:
    """`as_prior_dict` of a deep copy. A user's priors pass through here once, and are shared from then on."""
    return as_prior_dict(deep_copy(priors))


def deep_copy(priors: Any) -> Any:
    """A deep copy of a dictionary of priors. A sky map's prior holds the module healpy, which is shared."""
    joints = [prior.dist for prior in priors.values() if isinstance(prior, JointPrior)]
    modules = [item for joint in joints for item in vars(joint).values() if isinstance(item, ModuleType)]
    return copy.deepcopy(priors, {id(module): module for module in modules})


def copy_priors(priors: PriorDict) -> PriorDict:
    """A PriorDict of the same prior objects and conversion function. bilby's `copy` loses the function."""
    copied = copy.copy(priors)
    conversion = priors.conversion_function
    if getattr(conversion, "__self__", None) is priors:
        # bilby's conversions read the fixed values from their own dictionary, and the two may come to differ.
        copied.conversion_function = MethodType(conversion.__func__, copied)
    return copied


def conversion_of(priors: PriorDict) -> Any:
    """The function that derives the constrained parameters, apart from any dictionary that it is bound to."""
    conversion = priors.conversion_function
    return conversion.__func__ if isinstance(getattr(conversion, "__self__", None), PriorDict) else conversion


def has_own_conversion(priors: PriorDict) -> bool:
    """Whether the priors were given a conversion function in place of their class's."""
    return conversion_of(priors) is not type(priors).default_conversion_function


def as_prior_dict(priors: Any) -> Any:
    """A new bilby PriorDict of the same prior objects, with numbers turned into fixed priors."""
    priors = copy_priors(priors) if isinstance(priors, PriorDict) else ConditionalPriorDict(dict(priors))
    for key, prior in list(priors.items()):
        if isinstance(prior, Real):
            priors[key] = DeltaFunction(float(prior))
        elif not isinstance(prior, Prior):
            raise ValueError(f"The prior of {key} is {prior!r}. Give a bilby prior or a number.")
    return priors


def within(points: Array, lower: Array, upper: Array) -> Array:
    """Whether each row lies between the bounds."""
    inside = np.ones(len(points), dtype=bool)
    _mark_outside(np.require(points, float, ["C", "W"]), lower, upper, inside)
    return inside


@compiled
def _mark_outside(points: Array, lower: Array, upper: Array, inside: Array) -> None:
    for i in range(len(points)):
        for a in range(len(lower)):
            inside[i] &= (lower[a] <= points[i, a]) & (points[i, a] <= upper[a])


class VectorPrior:
    """Draws and densities for many points at once. A point is a row with one column per free parameter.

    Parameters
    ----------
    priors : bilby.core.prior.PriorDict or dict
    complete : callable, optional
        Adds derived parameters before the constraints' conversion function, to spare it slow work.

    Attributes
    ----------
    keys : list of str
        The free parameters.
    fixed : dict
    constraints : dict
        bilby's `Constraint` for each derived parameter that has one.
    lower, upper, periodic : ndarray
        One value per free parameter.
    """

    def __init__(self, priors: Any, complete: Callable[[Parameters], dict[str, Any]] = dict) -> None:
        self.priors = as_prior_dict(priors)
        self.complete = complete
        self.fixed = {key: p.peak for key, p in self.priors.items() if isinstance(p, DeltaFunction)}
        self.constraints = {key: p for key, p in self.priors.items() if isinstance(p, Constraint)}
        self.keys = [key for key in self.priors if key not in self.fixed and key not in self.constraints]
        free = {key: self.priors[key] for key in self.keys}
        has_own_rule = type(self.priors).evaluate_constraints is not PriorDict.evaluate_constraints
        self._is_constrained = bool(self.constraints) or has_own_rule
        self._needs = {key: list(getattr(prior, "required_variables", [])) for key, prior in free.items()}
        # A conditional prior's bounds move, so its density alone says what is inside.
        bounds = [(-np.inf, np.inf) if self._needs[k] else bounds_of(p) for k, p in free.items()]
        self.lower, self.upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
        boundaries = np.array([prior.boundary == "periodic" for prior in free.values()], dtype=bool)
        self.periodic = boundaries & np.isfinite(self.upper - self.lower)
        self._joint = list({id(p.dist): p.dist for p in free.values() if isinstance(p, JointPrior)}.values())
        for joint in self._joint:
            require_usable(joint)
        order = TopologicalSorter(self._needs).static_order()
        self._single = [key for key in order if key in free and not isinstance(free[key], JointPrior)]

    @property
    def is_stateless(self) -> bool:
        """Whether threads may share it. Conditional and joint priors change as they are evaluated."""
        return not self._joint and not any(self._needs.values())

    def require_continuous(self) -> None:
        """Refuse a prior that gives single values a share of its mass."""
        for key in self.keys:
            prior = self.priors[key]
            has_spike = isinstance(prior, SlabSpikePrior) and prior.spike_height > 0
            if has_spike or isinstance(prior, WeightedDiscreteValues):
                raise NotImplementedError(
                    f"The prior of {key} is discrete, or has a spike, which the dali sampler cannot move. "
                    "Fix it at each such value in a run of its own, or use bilby's likelihood with dynesty."
                )

    def inputs_of(self, key: str) -> set[str]:
        """The other parameters that the prior of a free one involves, as conditions or as partners."""
        prior = self.priors[key]
        partners = prior.dist.names if isinstance(prior, JointPrior) else []
        return {*self._needs[key], *partners} - {key}

    def constraints_on(self, keys: Collection[str], survey: Array) -> list[str]:
        """The constraints whose derived values change with `keys`, among the draws of a `survey`.

        The values are compared, and not whether they pass, so a constraint that rarely binds shows too.
        """
        if not self.constraints:
            return []
        before = self.derived(survey)
        after = self.derived(np.where(np.isin(self.keys, list(keys)), np.roll(survey, 1, axis=0), survey))
        named = [key for key in self.constraints if key in before]
        return [key for key in named if not np.array_equal(before[key], after[key], equal_nan=True)]

    def as_samples(self, points: Array) -> Samples:
        """The columns of `points` by name."""
        return dict(zip(self.keys, points.T, strict=True))

    def as_points(self, samples: Parameters) -> Array:
        """The free parameters of `samples` as rows."""
        return np.column_stack([np.asarray(samples[key], dtype=float) for key in self.keys])

    def bounds(self, key: str) -> tuple[float, float]:
        """The least and greatest value of a free or fixed parameter."""
        if key in self.fixed:
            return self.fixed[key], self.fixed[key]
        index = self.keys.index(key)
        return float(self.lower[index]), float(self.upper[index])

    def rescale(self, unit: Array) -> Array:
        """Map rows of the unit cube to points, ignoring constraints."""
        columns = self.as_samples(unit)
        values: dict[str, Any] = dict(self.fixed)
        for joint in self._joint:
            drawn = rescale_joint(joint, np.column_stack([columns[name] for name in joint.names]))
            values.update(zip(joint.names, drawn.T, strict=True))
        for key in self._single:
            values[key] = self.priors[key].rescale(columns[key], **{k: values[k] for k in self._needs[key]})
        return self.as_points(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` points that satisfy the constraints."""
        kept = np.empty((0, len(self.keys)))
        size = count
        tried = 0
        while len(kept) < count:
            if tried > _MAX_REJECTED and len(kept) < 1e-4 * tried:
                names = ", ".join(self.constraints) or "the priors' bounds"
                raise ValueError(f"Almost no prior draw satisfies the constraints on {names}. Widen them.")
            points = self.rescale(rng.random((size, len(self.keys))))
            kept = np.concatenate([kept, points[self.allows(points)]])
            tried += size
            size = min(2 * size + 100, 200_000)
        return kept[:count]

    def allows(self, points: Array) -> Array:
        """Whether each point is within the bounds, even conditional ones, and satisfies the constraints."""
        allowed = within(points, self.lower, self.upper)
        for key in filter(self._needs.get, self._single):
            inside = np.flatnonzero(allowed)
            if len(inside):
                values = self.fixed | self.as_samples(points[inside])
                with np.errstate(all="ignore"):
                    allowed[inside] = self._log_single(key, values) > -np.inf
        if self._is_constrained and allowed.any():
            inside = np.flatnonzero(allowed)
            with np.errstate(all="ignore"):
                passed = self.priors.evaluate_constraints(self._with_fixed(points[inside]))
            allowed[inside] = np.asarray(passed, dtype=bool)
        return allowed

    def derived(self, points: Array) -> Parameters:
        """The parameters that the priors' conversion function gives at `points`."""
        with np.errstate(all="ignore"):
            return self.priors.conversion_function(self._with_fixed(points))

    def _with_fixed(self, points: Array) -> dict[str, Any]:
        fixed = {key: np.full(len(points), value) for key, value in self.fixed.items()}
        return self.complete(self.as_samples(points) | fixed)

    def log_density(self, points: Array) -> Array:
        """The log prior density, normalised over the region that the constraints allow."""
        density = np.full(len(points), -np.inf)
        inside = np.flatnonzero(self.allows(points))
        if len(inside):
            values: dict[str, Any] = self.fixed | self.as_samples(
                points if len(inside) == len(points) else points[inside]
            )
            total = np.full(len(inside), -self._log_normalisation)
            with np.errstate(all="ignore"):
                for joint in self._joint:
                    total += log_joint_density(joint, np.column_stack([values[name] for name in joint.names]))
                for key in self._single:
                    total += self._log_single(key, values)
            density[inside] = np.where(total < np.inf, total, -np.inf)
        return density

    def _log_single(self, key: str, values: Parameters) -> Array | float:
        conditions = {name: values[name] for name in self._needs[key]}
        return log_density_within(self.priors[key], values[key], **conditions)

    @cached_property
    def _log_normalisation(self) -> float:
        totals = [log_total(self.priors[key]) for key in self._single if not self._needs[key]]
        return sum(totals) + self._log_allowed_fraction()

    def _log_allowed_fraction(self) -> float:
        # A joint prior's draws and density both ignore its bounds.
        if not (self._is_constrained or self._joint):
            return 0.0
        rng = np.random.default_rng(0)  # A quadrature, the same in every run.
        allowed = tried = 0
        while allowed < 10_000 and tried < _MAX_REJECTED:
            allowed += int(self.allows(self.rescale(rng.random((20_000, len(self.keys))))).sum())
            tried += 20_000
        return float(np.log(max(allowed, 1) / tried))

    def is_flat_in(self, key: str, rng: np.random.Generator) -> bool:
        """Whether `key` is free and uniform, and no condition or constraint depends on it."""
        if key not in self.keys or not np.isfinite(np.ptp(self.bounds(key))):
            return False
        points = self.draw(200, rng)
        if self.constraints_on([key], points) or any(key in self.inputs_of(other) for other in self.keys):
            return False
        before = self.log_density(points)
        points[:, self.keys.index(key)] = rng.uniform(*self.bounds(key), len(points))
        return bool(np.allclose(self.log_density(points), before))

    def repeats_in(self, key: str, period: float, rng: np.random.Generator) -> bool:
        """Whether the prior of `key` is flat, as in `is_flat_in`, over a whole number of periods."""
        if not self.is_flat_in(key, rng):
            return False
        turns = np.ptp(self.bounds(key)) / period
        return bool(round(turns) and abs(turns - round(turns)) < 1e-3)
