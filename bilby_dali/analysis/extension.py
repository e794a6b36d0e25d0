"""Widening a prior without repeating the run.

The wider prior is a mixture of the old one and of the strips that were added, so its posterior is a mixture
of theirs, in the ratio of their evidences. Only the strips need sampling, and mostly few of their samples.
"""

import copy
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bilby.core.prior import Constraint, Prior
from bilby.gw.result import CBCResult

from ..checking.verdict import UnreliableResultWarning
from .mixture import mix, set_evidence, weigh_evidences
from .options import Options
from .plan import Plan, Report
from .sampling import build_likelihood, sample

# A narrower range of these priors is the same density, cut off. That is not so for spins.
_CUTTABLE = ("chirp_mass", "mass_ratio", "luminosity_distance", "geocent_time", "lambda_1", "lambda_2")
# The share of the samples that is first drawn from a strip. One that proves to hold more is sampled again.
_FIRST_SHARE = 0.25
_LEAST_SAMPLES = 100
# A strip with less of the posterior is left out. It lies far from the peak, where a run seldom passes its
# checks, and it could move no quantile that is reported.
_NEGLIGIBLE = 0.002


def can_extend(earlier: Plan, wider: Plan, options: Options) -> bool:
    """Whether the run of an `earlier` plan can be a part of a `wider` one's, and is worth keeping."""
    # A constraint would make each strip's share of the prior other than its share of one range.
    is_constrained = any(isinstance(prior, Constraint) for prior in wider.priors.values())
    if (
        wider.is_quick
        or is_constrained
        or options.sampler.lower() != "dali"
        or options.coordinates != "natural"
    ):
        return False
    # A lighter binary may need a longer segment.
    has_same_data = all(earlier.choices[topic] == wider.choices[topic] for topic in ("Segment", "Band"))
    return has_same_data and all(
        name in _CUTTABLE and _contains(wider.priors[name], earlier.priors[name])
        for name in _changed(earlier, wider)
    )


def extend(
    earlier: Plan, result: CBCResult, wider: Plan, options: Options, outdir: Path, report: Report
) -> CBCResult:
    """The result of the `wider` plan, from the `earlier` one's `result` and a run on each added strip."""
    strips = list(_strips(earlier, wider))
    report("The samples so far are kept, and only what the priors have gained is sampled.")
    likelihoods = [build_likelihood(strip, _unstarted(options)) for strip in strips]

    def sampled(index: int, share: float) -> CBCResult:
        count = max(int(np.ceil(share * options.nsamples)), _LEAST_SAMPLES)
        fewer = dataclasses.replace(_unstarted(options), nsamples=count)
        with warnings.catch_warnings():  # A strip's verdict counts only if the strip does.
            warnings.simplefilter("ignore", UnreliableResultWarning)
            return sample(likelihoods[index], strips[index], fewer, outdir, report)

    prior_shares = np.array([_prior_share(part, wider) for part in (earlier, *strips)])
    parts = [result, *(sampled(index, _FIRST_SHARE) for index in range(len(strips)))]
    _, _, shares = weigh_evidences(parts, prior_shares)
    for index in np.flatnonzero(shares[1:] > _FIRST_SHARE):
        parts[index + 1] = sampled(index, min(1.2 * shares[index + 1], 1.0))
    log_bayes_factor, error, shares = weigh_evidences(parts, prior_shares)
    shares[shares < _NEGLIGIBLE] = 0
    for part, prior_share in zip(parts, prior_shares, strict=True):
        part.posterior = part.posterior.assign(log_prior=part.posterior["log_prior"] + np.log(prior_share))
    mixed = mix(parts, shares / shares.sum(), options.nsamples, np.random.default_rng(options.seed))
    mixed.priors = copy.deepcopy(wider.priors)
    set_evidence(mixed, log_bayes_factor, error)
    return mixed


def _unstarted(options: Options) -> Options:
    """A strip does not hold the user's expansion point."""
    return dataclasses.replace(options, fiducial_parameters=None)


def _changed(earlier: Plan, wider: Plan) -> list[str]:
    return [name for name, prior in wider.chosen.items() if _range(prior) != _range(earlier.priors[name])]


def _range(prior: Prior) -> tuple[float, float]:
    return float(prior.minimum), float(prior.maximum)


def _contains(outer: Prior, inner: Prior) -> bool:
    return bool(outer.minimum <= inner.minimum and inner.maximum <= outer.maximum)


def _strips(earlier: Plan, wider: Plan) -> Iterator[Plan]:
    """Boxes that do not overlap, and together with the earlier priors fill the wider ones."""
    covered = copy.deepcopy(earlier.priors)
    for name in _changed(earlier, wider):
        old = covered[name]
        new = wider.priors[name]
        for low, high in ((new.minimum, old.minimum), (old.maximum, new.maximum)):
            if low < high:
                priors = copy.deepcopy(covered)
                priors[name] = type(new)(minimum=low, maximum=high, name=name, unit=new.unit)
                yield dataclasses.replace(wider, priors=priors)
        covered[name] = new


def _prior_share(part: Plan, wider: Plan) -> float:
    names = _changed(part, wider)
    return float(
        np.prod([np.diff(wider.priors[name].cdf(np.array(_range(part.priors[name])))) for name in names])
    )
