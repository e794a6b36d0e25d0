"""The check and correction, for a result that any sampler made with a DALI likelihood."""

import copy
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from threadpoolctl import threadpool_limits

from ..checking.audit.user_prior import UserPrior
from ..checking.correction import MAX_EXACT_CALLS, Policy, check_and_correct
from ..checking.coverage import disagreements
from ..checking.reasons import Reason, coded
from ..checking.withdrawal import REWEIGHTED, GuardedMetaData
from ..core.arrays import Array
from ..core.model_warnings import warnings_shown_once
from ..core.user_pool import borrow
from ..sampling.posterior import Allowance, Posterior
from ..sampling.priors import copy_priors, has_own_conversion
from ..sampling.problem import Problem
from .joint import problem_of

_OWN_SAMPLES = 5000  # They measure a mode of 5% to 0.3%.
_LEAST_JUDGED = 100  # With fewer, marginals could differ by over a fifth and pass.
# In ln L, the median gap beyond which another likelihood made a result. The first allows for
# another seed of the build. Once bilby has reweighted, only rounding is allowed.
_OTHER_LIKELIHOOD = 0.5
_ROUNDING = 1e-6


def correct(
    result: Result,
    likelihood: Any,
    *,
    correct: bool | str = "auto",
    seed: int = 0,
    npool: int = 1,
    max_exact_calls: int = MAX_EXACT_CALLS,
    checkpoint: str | os.PathLike[str] | None = None,
    pool: Any = None,
) -> Result:
    """Check a result against the exact likelihood, and correct it if need be.

    Parameters
    ----------
    result : bilby.core.result.Result
        Sampled with `likelihood`. It is left unchanged.
    likelihood : DALIGravitationalWaveTransient, DALILikelihood, or a JointLikelihood with one
    correct : {"auto", True, False}
        Reweight if a check of a few hundred samples shows the need, always, or never.
    seed : int
    npool : int
        How many processes evaluate the exact likelihood.
    max_exact_calls : int
        The budget of a correction that weights alone cannot make.
    checkpoint : path, optional
        The file in which such a correction of a gravitational-wave result keeps its state. The same call
        resumes from it, and removes it when done.
    pool : object with a ``map`` method, optional
        Your own workers, in place of `npool` new ones. See the ``dali`` sampler.

    Returns
    -------
    bilby.core.result.Result
        A copy with the final samples and evidence, and the verdict in ``meta_data["dali"]``. Derived
        columns survive reweighting. If the samples had to move, only the priors' parameters remain.

    References
    ----------
    Vehtari et al., Pareto smoothed importance sampling, arXiv:1507.02646.

    Examples
    --------
    >>> result = bilby.run_sampler(likelihood, priors, sampler="dynesty")  # doctest: +SKIP
    >>> correct(result, likelihood).meta_data["dali"]["verdict"]  # doctest: +SKIP
    'good'
    """
    policy = Policy(correct, npool, max_exact_calls, None if checkpoint is None else Path(checkpoint))
    earlier = (result.meta_data or {}).get("dali", {})
    if earlier.get("correction", "none") != "none":
        raise ValueError("This result is already corrected; weighting it again would bias it.")
    priors = _priors_of(result, likelihood)
    problem = problem_of(likelihood, priors)
    missing = [key for key in problem.prior.keys if key not in result.posterior]
    if missing:
        raise ValueError(
            f"The result has no samples of {', '.join(missing)}. Pass the likelihood that made it."
        )
    points = problem.prior.as_points(result.posterior)
    # The stored log likelihoods are not used: bilby's emcee leaves them in another order than the samples.
    values = problem.approximate(points)

    noise = likelihood.noise_log_likelihood() if problem.is_ratio else 0.0
    _require_same_likelihood(result, values, noise)
    evidence = result.log_evidence - noise - earlier.get("log_evidence_offset", 0.0)
    rng = np.random.default_rng(seed)
    with borrow(pool, npool) as workers, threadpool_limits(1), warnings_shown_once():
        policy = replace(policy, npool=workers)
        given = _compared(problem, result, values, evidence, rng)
        user = UserPrior(priors, problem.prior.keys, seed, problem.prior.complete)
        posterior, report = check_and_correct(problem, given, policy, rng, user)

    corrected = copy.copy(result)
    if posterior.rows is None:
        table = pd.DataFrame(posterior.points, columns=problem.prior.keys).assign(**problem.prior.fixed)
    else:
        table = result.posterior.iloc[posterior.rows].reset_index(drop=True)
    table["log_likelihood"] = posterior.log_likelihood + (0.0 if result.use_ratio else noise)
    table["log_prior"] = problem.prior.log_density(posterior.points)
    corrected.posterior = table
    corrected.samples = table[result.search_parameter_keys].to_numpy()
    corrected.log_likelihood_evaluations = table["log_likelihood"].to_numpy()
    corrected.log_prior_evaluations = table["log_prior"].to_numpy()
    corrected.log_evidence = float(posterior.log_evidence + noise)
    corrected.log_evidence_err = float(posterior.log_evidence_err)
    corrected.log_bayes_factor = corrected.log_evidence - result.log_noise_evidence
    if report["correction"] != "none":
        # Merging results would otherwise draw again from these, and undo the correction.
        corrected.nested_samples = None
    corrected.meta_data = GuardedMetaData(result.meta_data or {}, dali=report)
    return corrected


def _priors_of(result: Result, likelihood: Any) -> PriorDict:
    """The result's priors. A file does not keep their conversion function, so the likelihood's may serve."""
    priors = result.priors
    known = getattr(likelihood, "priors", None)
    if isinstance(known, PriorDict) and has_own_conversion(known) and not has_own_conversion(priors):
        priors = copy_priors(priors)
        priors.conversion_function = known.conversion_function
    return priors


def _compared(
    problem: Problem, result: Result, values: Array, evidence: float, rng: np.random.Generator
) -> Posterior:
    """The result's posterior, with what a run of our own sampler says against it.

    Weights take for granted that the samples follow the polynomial, and cannot see where there are none.
    """
    points = problem.prior.as_points(result.posterior)
    earlier = (result.meta_data or {}).get("dali", {})
    size = float(len(np.unique(points, axis=0)))
    size = min(size, earlier.get("effective_sample_size", size))
    if memory := getattr(result, "max_autocorrelation_time", None):
        # A chain that never forgets must not earn limits so wide that they pass anything.
        size = min(size, max(len(points) / memory, _LEAST_JUDGED))
    # Nested sampling shares out its live points among the modes, whatever the number of samples.
    mixing = min(size, (result.sampler_kwargs or {}).get("nlive") or size)
    given = Posterior(points, values, evidence, result.log_evidence_err, size, np.arange(len(points)))
    keys = problem.prior.keys
    reasons = disagreements(given, problem.sample(_OWN_SAMPLES, rng, Allowance()), keys, mixing)
    if earlier:  # Our sampler drew these from a larger run, which had the modes however few were kept.
        reasons = [reason for reason in reasons if coded(reason).code != Reason.TOO_FEW_TO_JUDGE.code]
    runs_agree = Reason.RUNS_DISAGREE.code not in earlier.get("reasons", {})
    return replace(given, failure_reasons=tuple(reasons), runs_agree=runs_agree)


def _require_same_likelihood(result: Result, values: Array, noise: float) -> None:
    """Weights are right only if this very polynomial made the samples."""
    if "log_likelihood" not in result.posterior:
        return
    stored = np.sort(result.posterior["log_likelihood"].to_numpy(dtype=float))
    gap = min(np.median(np.abs(stored - offset - np.sort(values))) for offset in (0.0, noise))
    if (result.meta_data or {}).get(REWEIGHTED) and gap > _ROUNDING:
        raise ValueError("bilby has reweighted this result to another likelihood; correct the original.")
    if gap > _OTHER_LIKELIHOOD:
        raise ValueError(
            f"The result's ln L differs from this likelihood's by {gap:.1f}, so another likelihood made it. "
            "Pass the one that did, built with the same options and seed."
        )
