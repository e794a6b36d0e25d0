"""The PriorDict that the user passed, drawn from and evaluated by bilby's own methods."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from bilby.core.prior import (
    ConditionalPriorDict,
    DeltaFunction,
    JointPrior,
    MultivariateGaussianDist,
    PriorDict,
    SymmetricLogUniform,
)
from bilby.core.utils import random
from scipy.stats import multivariate_normal

from ...core.arrays import Array, Parameters

_DRAWS = 1000  # A region that holds 1% of the prior is then met about ten times.
# Bounds the time spent on constraints that reject nearly everything, at the price of fewer draws.
_MOST_BATCHES = 30


class UserPrior:
    """The user's priors on rows of the free parameters. They are left as they were found.

    It is made before sampling, so that priors which bilby cannot evaluate fail early.

    Parameters
    ----------
    priors : bilby.core.prior.PriorDict
    keys : list of str
        The free parameters, in the order of the columns.
    seed : int
    complete : callable, optional
        Adds derived parameters before the priors' conversion function, to spare it slow work.

    Attributes
    ----------
    draws : ndarray, shape (draws, keys)
        Points that bilby drew, all of which meet the constraints.
    """

    def __init__(
        self,
        priors: PriorDict,
        keys: Sequence[str],
        seed: int,
        complete: Callable[[Parameters], dict[str, Any]] = dict,
    ) -> None:
        self.keys = list(keys)
        self._priors = _with_conditions(priors)
        self._complete = complete
        self._fixed = {key: prior.peak for key, prior in priors.items() if isinstance(prior, DeltaFunction)}
        self._rng = np.random.default_rng(seed)
        self.draws = self._draw()
        self._warn_of_idle_constraints()

    def log_density(self, points: Array) -> Array:
        """The log prior density up to a constant, shape (points,). It is minus infinity outside."""
        # bilby's joint priors treat one row unlike several, so there are always at least two.
        padded = np.concatenate([points, points[:1]])
        options: dict[str, Any] = {"axis": 0}
        if "normalized" in inspect.signature(self._priors.ln_prob).parameters:
            options["normalized"] = False  # The constant would take a million draws.
        with self._borrowed(), np.errstate(all="ignore"):
            values = np.asarray(self._priors.ln_prob(self._named(padded), **options), dtype=float)
        return np.where(np.isnan(values), -np.inf, values)[: len(points)]

    def _named(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.keys, points.T.copy(), strict=True))

    def _draw(self) -> Array:
        kept = np.empty((0, len(self.keys)))
        for _ in range(_MOST_BATCHES):
            with self._borrowed():
                drawn = self._priors.sample_subset(self.keys, _DRAWS)
            points = np.column_stack([drawn[key] for key in self.keys]).astype(float)
            kept = np.concatenate([kept, points[self.log_density(points) > -np.inf]])
            if len(kept) >= _DRAWS / 2:
                break
        return kept[:_DRAWS]

    def _warn_of_idle_constraints(self) -> None:
        if not (self._priors.constraint_keys and len(self.draws)):
            return
        with self._borrowed(), np.errstate(all="ignore"):
            derived = self._priors.conversion_function(self._named(self.draws[:2]))
        if idle := [key for key in self._priors.constraint_keys if key not in derived]:
            warnings.warn(
                f"Nothing derives {', '.join(idle)}, so its Constraint has no effect, here as in bilby. "
                "Use BBHPriorDict or BNSPriorDict, or give the PriorDict a conversion_function that adds it.",
                stacklevel=5,
            )

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        """Ready the priors for arrays, and undo that afterwards, with all that bilby notes in them."""
        priors = self._priors
        joints = {id(prior.dist): prior.dist for prior in priors.values() if isinstance(prior, JointPrior)}
        parts = [priors, *priors.values(), *joints.values()]
        states = [dict(vars(part)) for part in parts]
        generator = random.Generator.rng
        try:
            random.Generator.rng = self._rng
            priors.conversion_function = partial(self._converted, priors.conversion_function)
            for key, value in self._fixed.items():
                priors[key].least_recently_sampled = value  # Conditions read it from there.
            for prior in priors.values():
                if isinstance(prior, SymmetricLogUniform):  # Its own `ln_prob` overlooks its range.
                    prior.ln_prob = partial(_log_of, prior.prob)
            for joint in joints.values():
                joint.ln_prob = partial(_joint_density, joint, joint.ln_prob)
            yield
        finally:
            random.Generator.rng = generator
            for part, state in zip(parts, states, strict=True):
                vars(part).clear()
                vars(part).update(state)

    def _converted(self, conversion: Callable[[Parameters], Parameters], free: Parameters) -> Parameters:
        has_own_rule = type(self._priors).evaluate_constraints is not PriorDict.evaluate_constraints
        if not (self._priors.constraint_keys or has_own_rule):
            return free  # Nothing would read what it derives.
        count = len(free[self.keys[0]])
        fixed = {key: np.full(count, value) for key, value in self._fixed.items()}
        return conversion(self._complete({**free, **fixed}))


def _with_conditions(priors: PriorDict) -> PriorDict:
    """The priors themselves, unless they hold conditions that their class would not apply."""
    conditional = [key for key, prior in priors.items() if getattr(prior, "required_variables", None)]
    if not conditional or isinstance(priors, ConditionalPriorDict):
        return priors
    warnings.warn(
        f"The prior of {', '.join(conditional)} is conditional. The dali sampler applies its condition, but "
        "bilby's other samplers do so only in a ConditionalPriorDict. Use one.",
        stacklevel=6,
    )
    return ConditionalPriorDict(dict(priors), conversion_function=priors.conversion_function)


def _log_of(density: Callable[..., Array], values: Array, **conditions: Array) -> Array:
    return np.log(density(values, **conditions))


def _joint_density(joint: Any, ln_prob: Callable[[Array], float], rows: Array) -> Array:
    """The log density of a joint prior's draws.

    bilby's `ln_prob` is not quite that. It leaves out a mixture's weights, and gives a sky map's density per
    steradian. On arrays it also misses some bounds, and reads a sky map at the first row alone.
    """
    if isinstance(joint, MultivariateGaussianDist):
        terms = [
            np.log(weight)
            + multivariate_normal.logpdf((rows - mean) / sigmas, cov=correlations)
            - np.log(sigmas).sum()
            for weight, mean, sigmas, correlations in zip(
                joint.weights, joint.mus, joint.sigmas, joint.corrcoefs, strict=True
            )
        ]
        low, high = np.transpose(list(joint.bounds.values()))
        return np.where(np.all((low <= rows) & (rows <= high), axis=1), np.logaddexp.reduce(terms), -np.inf)
    values = np.array([ln_prob(row) for row in rows])
    return values + np.log(np.cos(rows[:, 1])) if joint.distname == "hpmap" else values
