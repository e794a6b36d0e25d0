"""Checks samples against the exact likelihood, and corrects them by the cheapest means that works."""

import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from .bridge import walk_to_exact
from .exact import ExactPool, Weighed
from .posterior import Posterior
from .problem import Problem
from .verdict import CORRECTED, GOOD, UNRELIABLE, Diagnosis, UnreliableResultWarning
from .weights import effective_size, log_mean_variance, resample

MAX_EXACT_CALLS = 500_000
CHECKED = 300
# A false tail is this many samples, this many sigmas out, all below this log weight.
_FARTHEST, _FAR, _RULED_OUT = 3, 4.0, -3.0
_HOPELESS = 0.15  # An efficiency at which weighing every sample is not worth its cost.
_LEAST_EFFECTIVE_SIZE = 250
_MOST_STAGES = 10


@dataclass(frozen=True)
class Policy:
    """How far to go: `correct` is "auto", True or False."""

    correct: bool | str = "auto"
    npool: int = 1
    max_exact_calls: int = MAX_EXACT_CALLS
    checkpoint: Path | None = None

    def __post_init__(self) -> None:
        choices: dict[str, bool | str] = {"auto": "auto", "true": True, "false": False}
        if str(self.correct).lower() not in choices:
            raise ValueError(f"correct must be 'auto', True or False, not {self.correct!r}")
        object.__setattr__(self, "correct", choices[str(self.correct).lower()])


def check_and_correct(
    problem: Problem, posterior: Posterior, policy: Policy, rng: np.random.Generator
) -> tuple[Posterior, dict[str, Any]]:
    """The final posterior, and the report for ``meta_data["dali"]``. Warns if it is unreliable."""
    began = time.process_time()
    order = rng.permutation(len(posterior.points))
    doubts, probe_calls = problem.doubts(posterior.points[order])
    doubts += posterior.doubts
    with ExactPool(problem, policy.npool) as pool:
        weighed = pool.weigh(posterior.points[order[:CHECKED]], bool(policy.correct), "Checking")
        check, checked = weighed, time.process_time()
        diagnosis = Diagnosis.of(weighed.log_weights)
        method, failure = "none", ""
        stray = diagnosis.needs_no_weights and _false_tail(pool, posterior.points, diagnosis.offset, policy)
        if policy.correct is False:
            if stray:
                failure = f"the exact likelihood rules out its tail in {stray}. Run with correct='auto'."
            elif not diagnosis.needs_no_weights:
                failure = f"it differs from the exact likelihood ({diagnosis}). Run with correct='auto'."
        elif policy.correct is True or problem.always_correct or stray or not diagnosis.needs_no_weights:
            if diagnosis.efficiency > _HOPELESS and len(order) > CHECKED:
                rest = pool.weigh(posterior.points[order[CHECKED:]], description="Reweighting")
                weighed = Weighed.join([weighed, rest])
                diagnosis = Diagnosis.of(weighed.log_weights)
            if diagnosis.weights_suffice:
                method, posterior = "reweighting", _reweight(problem, posterior, weighed, order, rng)
            elif doubts:
                failure = f"it differs from the exact likelihood ({diagnosis}). {pool.problem.fall_back}"
            else:
                method, posterior, failure = _walk(pool, posterior, policy, rng)
                doubts = problem.doubts(posterior.points)[0] if not failure else []
    if doubts:
        failure = f"{'; '.join([*doubts, failure] if failure else doubts)}" + (
            "" if failure else f". {pool.problem.fall_back}"
        )
    verdict = UNRELIABLE if failure else GOOD if method == "none" else CORRECTED
    reasons = {
        UNRELIABLE: f"The DALI posterior is unreliable: {failure}",
        GOOD: f"The polynomial agrees with the exact likelihood ({diagnosis}).",
        CORRECTED: f"Corrected to the exact likelihood by {method}. {problem.always_correct}".strip(),
    }
    if failure:
        warnings.warn(reasons[UNRELIABLE], UnreliableResultWarning, stacklevel=3)
    return posterior, {
        "verdict": verdict,
        "reason": reasons[verdict],
        "correction": method,
        "efficiency": diagnosis.efficiency,
        "log_likelihood_error": diagnosis.spread,
        "pareto_k": diagnosis.pareto_k,
        "effective_sample_size": float(posterior.effective_size),
        "exact_calls": pool.calls + probe_calls,
        "check_dali": check.approximate,
        "check_exact": check.exact,
        "timings": problem.timings | {"check": checked - began, "correction": time.process_time() - checked},
    }


def _false_tail(pool: ExactPool, points: Array, offset: float, policy: Policy) -> str:
    """A parameter whose farthest samples are false, or "". A random check would miss so few."""
    scores = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    for key, column in zip(pool.problem.prior.keys, scores.T, strict=True):
        for signed in (column, -column):
            farthest = np.argsort(signed)[-_FARTHEST:]
            if signed[farthest[0]] > _FAR:
                weighed = pool.weigh(points[farthest], bool(policy.correct))
                if np.all(weighed.log_weights - offset < _RULED_OUT):
                    return key
    return ""


def _reweight(
    problem: Problem, posterior: Posterior, weighed: Weighed, order: Array, rng: np.random.Generator
) -> Posterior:
    chosen = resample(weighed.log_weights, len(order), rng)
    return Posterior(
        weighed.points[chosen],
        weighed.exact[chosen],
        posterior.log_evidence + Diagnosis.of(weighed.log_weights).offset,
        float(np.sqrt(posterior.log_evidence_err**2 + log_mean_variance(weighed.log_weights))),
        effective_size(chosen) * posterior.effective_size / len(order),
        None if problem.transports else order[chosen],
    )


def _walk(
    pool: ExactPool, posterior: Posterior, policy: Policy, rng: np.random.Generator
) -> tuple[str, Posterior, str]:
    count = len(posterior.points)
    walk = walk_to_exact(pool, count, rng, policy.max_exact_calls, policy.checkpoint)
    if not len(walk.kept.points):
        failure = f"the walk to the exact likelihood was {walk.beta:.0%} done after {pool.calls} exact calls."
        return "none", posterior, f"{failure} Raise max_exact_calls. Or: {pool.problem.fall_back}"
    kept = walk.kept[rng.permutation(len(walk.kept.points))[:count]]
    size = min(walk.effective_size, len(kept.points))
    posterior = replace(
        posterior, points=kept.points, log_likelihood=kept.exact, effective_size=size, rows=None
    )
    posterior = replace(posterior, log_evidence=walk.log_evidence, log_evidence_err=walk.variance**0.5)
    failure = ""
    if walk.effective_size < _LEAST_EFFECTIVE_SIZE:
        failure = f"the walk to the exact likelihood left only {size:.0f} independent samples. {pool.problem.fall_back}"
    elif walk.stages > _MOST_STAGES:
        failure = (
            f"the exact posterior is so far from the polynomial's ({walk.stages} stages) that modes may be "
            f"missing and the evidence wrong. {pool.problem.fall_back}"
        )
    return "tempered SMC", posterior, failure
