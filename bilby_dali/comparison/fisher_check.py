"""The quick test of a Fisher analysis: how much the higher orders change each marginal."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.box import period_of
from ..core.options import ORDER_NAMES, as_integer
from ..core.series import Series
from ..sampling.problem import Problem
from ..sampling.repeated_runs import sample_posterior
from .compare import Comparison, compare


def check_fisher(likelihood: Any, priors: Any, nsamples: int = 5000, seed: int = 0) -> Comparison:
    """Sample an expansion at each order, and compare the higher ones with the Fisher matrix's posterior.

    No waveform or model is called. Distances near their noise floors mean that the Fisher matrix is
    enough about this point; they say nothing of other modes.

    Parameters
    ----------
    likelihood : DALIGravitationalWaveTransient or DALILikelihood
        In the all-parameter form, of order 2 or more.
    priors : dict of bilby priors
        They apply at every order, so the changes are due to the likelihood alone.
    nsamples : int
        For each order.
    seed : int

    Returns
    -------
    Comparison
        With the labels "doublet" and "triplet", against "fisher".

    References
    ----------
    Wang, Liu, Zhao and Shao (2022), arXiv:2203.02670.

    Examples
    --------
    >>> found = check_fisher(likelihood, priors, nsamples=2000)  # doctest: +SKIP
    >>> found["triplet"]["chirp_mass"]["wasserstein"]  # doctest: +SKIP
    """
    if not isinstance(getattr(likelihood, "expansion", None), Series):
        raise ValueError(
            "check_fisher needs the all-parameter form. Give the likelihood a list of coordinates."
        )
    if likelihood.order < 2:
        raise ValueError(
            "check_fisher needs a higher order to compare with. Build the likelihood with order=3."
        )
    nsamples = as_integer("nsamples", nsamples, 2)
    rng = np.random.default_rng(seed)
    names = {order: name for name, order in ORDER_NAMES.items()}
    posteriors = {}
    periods = {}
    for order in range(1, likelihood.order + 1):
        problem = Problem.of(likelihood.truncated(order), priors)
        with threadpool_limits(1):
            samples, found = sample_posterior(problem.target(), problem.pilot_samples(rng), nsamples, rng)
        evidence = {"log_bayes_factor" if problem.is_ratio else "log_evidence": found.log_evidence}
        posteriors[names.get(order, f"order {order}")] = (
            {key: samples[key] for key in priors if key in samples}
            | evidence
            | {"log_evidence_err": found.log_evidence_err}
        )
        periods = {key: period_of(prior) for key, prior in problem.prior.priors.items() if period_of(prior)}
    return compare(*posteriors.values(), labels=list(posteriors), periods=periods, seed=seed)
