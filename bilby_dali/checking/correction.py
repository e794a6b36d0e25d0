"""Checks samples against the exact likelihood, and corrects them by the cheapest means that works."""

import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.user_pool import Parallelism
from ..sampling.posterior import MAX_EXACT_CALLS, Allowance, Posterior
from ..sampling.problem import Problem
from ..sampling.weights import log_mean, log_mean_variance, resample, size_after_resampling
from .audit.calls import Calls
from .audit.run import audit
from .audit.user_prior import UserPrior
from .exact import ExactPool, WeightedSamples
from .reasons import Reason, by_code
from .smc_correction import affords_sweep, correct_by_smc, posterior_of
from .thresholds import (
    CHECKED,
    LEAST_EFFECTIVE_SHARE,
    LEAST_EFFECTIVE_SIZE,
    TAIL_LOG_WEIGHT,
    TAIL_SAMPLES,
    TAIL_SIGMAS,
)
from .verdict import CORRECTED, GOOD, UNRELIABLE, Diagnosis, UnreliableResultWarning

_REPORT_FORMAT = 2
_HOPELESS = 0.15  # Half the usable efficiency: a check that is this low is not low by chance.
_DATA_ADVICE = (
    "The exact likelihood would be as wrong. Gate a glitch that is clear of the signal. One on top of it "
    "cannot be gated: subtract it, raise the minimum frequency above it, or leave that detector out. "
    "If the data are sound, try a fuller waveform model, wider priors or another PSD."
)
_AUDIT_ADVICE = "Use the exact likelihood with dynesty, and please report this set-up as a bug."


@dataclass(frozen=True)
class Policy:
    """How far the user wants a check and correction to go.

    Attributes
    ----------
    correct : {"auto", True, False}
        Correct if the check shows the need, always, or never.
    npool : int or UserPool
    max_exact_calls : int
    checkpoint : Path or None
    """

    correct: bool | str = "auto"
    npool: Parallelism = 1
    max_exact_calls: int = MAX_EXACT_CALLS
    checkpoint: Path | None = None

    def __post_init__(self) -> None:
        choices: dict[str, bool | str] = {"auto": "auto", "true": True, "false": False}
        if str(self.correct).lower() not in choices:
            raise ValueError(f"correct must be 'auto', True or False, not {self.correct!r}")
        object.__setattr__(self, "correct", choices[str(self.correct).lower()])

    def allowance(self, spent: int = 0) -> Allowance:
        """What a sampler may use, once `spent` exact calls are gone."""
        left = max(self.max_exact_calls - spent, 0)
        return Allowance(self.npool, left, self.checkpoint, self.correct is not False)


def sample_and_check(
    problem: Problem, count: int, policy: Policy, rng: np.random.Generator, user: UserPrior | None = None
) -> tuple[Posterior, dict[str, Any]]:
    """Draw `count` samples with the problem's sampler, and `check_and_correct` them."""
    began = time.process_time()
    posterior = problem.sample(count, rng, policy.allowance())
    problem.timings["sampling"] = time.process_time() - began
    checked = check_and_correct(problem, posterior, policy, rng, user)
    problem.finish()
    return checked


def check_and_correct(
    problem: Problem,
    posterior: Posterior,
    policy: Policy,
    rng: np.random.Generator,
    user: UserPrior | None = None,
) -> tuple[Posterior, dict[str, Any]]:
    """Give a posterior its verdict, and correct it if need be. Warns if it is unreliable.

    Parameters
    ----------
    problem : Problem
    posterior : Posterior
        Samples of the problem's approximate likelihood, unless they name a `correction`.
    policy : Policy
    rng : numpy.random.Generator
    user : UserPrior, optional
        The user's own priors, against which the run is also audited.

    Returns
    -------
    posterior : Posterior
    report : dict
        For ``meta_data["dali"]``.
    """
    with ExactPool(problem, policy.npool) as pool:
        trial = _Trial(pool, posterior, policy, rng)
        if not posterior.correction:
            trial.check_and_correct()
        trial.look_for_missed_modes()
        if user:
            trial.audit(user, posterior)
        trial.test_data()
    report = trial.report()
    if report["verdict"] == UNRELIABLE:
        warnings.warn(report["reason"], UnreliableResultWarning, stacklevel=3)
    return trial.posterior, report


def _holding(wanted: int, rows: Array) -> int:
    """How many of the first `rows` hold the `wanted` number of different ones."""
    seen = set()
    for index, row in enumerate(rows):
        seen.add(row.tobytes())
        if len(seen) > wanted:
            return index
    return len(rows)


class _Trial:
    """One posterior on its way to a verdict."""

    def __init__(
        self, pool: ExactPool, posterior: Posterior, policy: Policy, rng: np.random.Generator
    ) -> None:
        self.began = time.process_time()
        self.pool = pool
        self.problem = pool.problem
        self.policy = policy
        self.rng = rng
        self.failure_reasons: list[str] = []
        self.advice = self.problem.fall_back
        self.offset = 0.0
        self.audit_calls: dict[str, int] = {}
        self.audit_time = 0.0
        self.order = rng.permutation(len(posterior.points))
        self._adopt(posterior)
        self.compared = posterior.compared or (np.empty(0), np.empty(0))
        self.diagnosis = Diagnosis.of(self.compared[1] - self.compared[0])
        self.checked = time.process_time()

    def _adopt(self, posterior: Posterior) -> None:
        """Take new samples, with what their sampler and the problem's guards say against them."""
        self.posterior = posterior
        shuffled = posterior.points[self.rng.permutation(len(posterior.points))]
        reasons, calls = self.problem.failure_reasons(shuffled)
        self.failure_reasons += [*reasons, *posterior.failure_reasons]
        self.failure_reasons += [] if posterior.runs_agree else [Reason.RUNS_DISAGREE()]
        self.pool.calls += calls + posterior.exact_calls

    def check_and_correct(self) -> None:
        correct = self.policy.correct
        posterior = self.posterior
        # Repeats tell nothing new, so the check goes on until it has met enough different rows.
        size = _holding(CHECKED, posterior.points[self.order])
        tails = self._tails()
        must_correct = correct is True or (correct and self.problem.omitted_physics)
        rows = np.concatenate([self.order[:size], *(farthest for _, farthest in tails)])
        quick = (
            None
            if must_correct
            else self.pool.weigh_quickly(posterior.points[rows], posterior.log_likelihood[rows])
        )
        weighed = quick or self._weigh(rows, "Checking")
        check = weighed[:size]
        self.compared = (check.approximate, check.exact)
        self.diagnosis = Diagnosis.of(check.log_weights)
        fault = self._fault([key for key, _ in tails], weighed.log_weights[size:])
        self.checked = time.process_time()
        if correct is False and fault:
            self.failure_reasons.append(fault)
            self.advice = "Run with correct='auto'."
        elif fault or must_correct:
            # Corrected samples carry the exact likelihood's own values.
            self._correct(self._weigh(rows[:size], "Checking") if quick else check)
        else:
            self.posterior = self._with_evidence(check.log_weights)

    def look_for_missed_modes(self) -> None:
        """Run the costly search last, since a correction may have reached what the first samples lacked."""
        began = time.process_time()
        reasons, calls = self.problem.missed_modes(self.posterior, self.rng)
        self.failure_reasons += reasons
        self.pool.calls += calls
        self.checked += time.process_time() - began

    def audit(self, user: UserPrior, first: Posterior) -> None:
        """Hold the run to the user's own priors. `first` is the posterior from before any correction."""
        began = time.process_time()
        calls = Calls(self.problem, self.pool.workers)
        reasons = audit(calls, user, self.posterior, first, self.rng)
        self.audit_calls = calls.counts
        if reasons:
            self.failure_reasons += reasons
            self.advice = _AUDIT_ADVICE
        self.pool.calls += self.audit_calls["exact"]
        self.audit_time = time.process_time() - began

    def test_data(self) -> None:
        """Hold the residual to the noise that the likelihood assumes. No other sampler mends a fault here."""
        began = time.process_time()
        if reasons := self.problem.data_faults(self.posterior):
            self.failure_reasons += reasons
            self.advice = _DATA_ADVICE
        self.checked += time.process_time() - began

    def _weigh(self, rows: Array, description: str | None = None) -> WeightedSamples:
        points = self.posterior.points[rows]
        values = self.posterior.log_likelihood[rows]
        return self.pool.weigh_against(points, values, description)

    def _tails(self) -> list[tuple[str, Array]]:
        """Each far tail's parameter and rows. A random check would miss a false mode of a few samples."""
        points = self.posterior.points
        tails = []
        scores = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
        for key, column in zip(self.problem.prior.keys, scores.T, strict=True):
            for signed in (column, -column):
                if np.sum(signed > TAIL_SIGMAS) >= TAIL_SAMPLES:
                    tails.append((key, np.argsort(signed)[-TAIL_SAMPLES:]))
        return tails

    def _fault(self, tails: list[str], log_weights: Array) -> str:
        """What is wrong with the samples as they stand, or "". `log_weights` are those of the `tails`."""
        if not self.diagnosis.needs_no_weights:
            return Reason.INEXACT(diagnosis=self.diagnosis)
        for key, farthest in zip(tails, log_weights.reshape(-1, TAIL_SAMPLES), strict=True):
            if np.all(farthest - self.diagnosis.offset < TAIL_LOG_WEIGHT):
                return Reason.FALSE_TAIL(name=key)
        return ""

    def _correct(self, weighed: WeightedSamples) -> None:
        count = len(self.order)
        if self.diagnosis.efficiency > _HOPELESS and len(weighed) < count:
            weighed = WeightedSamples.join([weighed, self._weigh(self.order[len(weighed) :], "Reweighting")])
            self.diagnosis = Diagnosis.of(weighed.log_weights)
        if self.diagnosis.weights_suffice:
            chosen = resample(weighed.log_weights, count, self.rng)
            size = size_after_resampling(chosen) * self.posterior.effective_size / count
            if size >= min(LEAST_EFFECTIVE_SIZE, LEAST_EFFECTIVE_SHARE * count):
                posterior = self._with_evidence(weighed.log_weights).take(self.order[chosen])
                # Draws of marginalised parameters follow the approximation, which these weights do not mend.
                has_draws = not posterior.columns.keys().isdisjoint(self.problem.prior.fixed)
                self.posterior = replace(
                    posterior,
                    columns={} if has_draws else posterior.columns,
                    log_likelihood=weighed.exact[chosen],
                    effective_size=size,
                    rows=self.order[chosen],
                    correction="reweighting",
                )
                return
        if self.failure_reasons:
            self.failure_reasons.append(Reason.INEXACT(diagnosis=self.diagnosis))
        else:
            self._sample_exact()

    def _with_evidence(self, log_weights: Array) -> Posterior:
        """The posterior with the exact likelihood's evidence, and that step's error."""
        posterior = self.posterior
        self.offset = log_mean(log_weights)
        inflation = max(len(posterior.points) / posterior.effective_size, 1.0)
        error = np.sqrt(posterior.log_evidence_err**2 + inflation * log_mean_variance(log_weights))
        return replace(
            posterior, log_evidence=posterior.log_evidence + self.offset, log_evidence_err=float(error)
        )

    def _sample_exact(self) -> None:
        pool = self.pool
        policy = self.policy
        count = len(self.order)
        if own := self.problem.sample_exact(self.posterior, count, self.rng, policy.allowance(pool.calls)):
            if own.correction:
                self._adopt(own)
            else:
                pool.calls += own.exact_calls
                self.failure_reasons += own.failure_reasons or [Reason.INEXACT(diagnosis=self.diagnosis)]
            return
        state = correct_by_smc(pool, count, self.rng, policy.max_exact_calls, policy.checkpoint)
        if not affords_sweep(pool, policy.max_exact_calls):
            self.advice = f"Raise max_exact_calls. Or: {self.advice}"
        if len(state.kept):
            self._adopt(posterior_of(state, count, self.rng))
        else:
            self.failure_reasons.append(Reason.CORRECTION_UNFINISHED(share=state.beta, calls=pool.calls))

    def report(self) -> dict[str, Any]:
        method = self.posterior.correction
        diagnosis = self.diagnosis
        reasons = by_code(self.failure_reasons)
        if reasons:
            verdict = UNRELIABLE
            reason = f"The DALI posterior is unreliable: {'; '.join(reasons.values())}. {self.advice}"
        elif method:
            verdict = CORRECTED
            reason = f"Corrected to the exact likelihood by {method}. {self.problem.omitted_physics}".strip()
        else:
            verdict = GOOD
            reason = f"The approximation agrees with the exact likelihood ({diagnosis})."
        timings = {
            "check": self.checked - self.began,
            "correction": time.process_time() - self.checked - self.audit_time,
            "audit": self.audit_time,
        }
        return {
            "format": _REPORT_FORMAT,
            "verdict": verdict,
            "reason": reason,
            "codes": list(reasons),
            "reasons": reasons,
            "correction": method or "none",
            "efficiency": diagnosis.efficiency,
            "log_likelihood_error": diagnosis.spread,
            "pareto_k": diagnosis.pareto_k,
            "log_evidence_offset": self.offset,
            "effective_sample_size": float(self.posterior.effective_size),
            "exact_calls": int(self.pool.calls),
            "audit_calls": self.audit_calls,
            "check_dali": self.compared[0],
            "check_exact": self.compared[1],
            "timings": self.problem.timings | timings,
        }
