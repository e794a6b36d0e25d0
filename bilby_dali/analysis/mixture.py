"""One result from several, each with its share of the samples."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw.result import CBCResult
from scipy.special import logsumexp

from ..checking.verdict import CORRECTED, GOOD, UNRELIABLE
from ..checking.withdrawal import GuardedMetaData
from ..core.arrays import Array

_WORST_FIRST = (UNRELIABLE, CORRECTED, GOOD)


def mix(results: Sequence[CBCResult], shares: Array, count: int, rng: np.random.Generator) -> CBCResult:
    """`count` samples of a mixture, in the columns that all have, with the worst verdict of its parts.

    The rest is that of the largest part, the evidence included. A part repeats its samples only if it has too
    few.
    """
    counts = np.diff(np.round(np.cumsum([0, *shares]) * count)).astype(int)
    parts = [
        result.posterior.iloc[np.resize(rng.permutation(len(result.posterior)), size)]
        for result, size in zip(results, counts, strict=True)
    ]
    table = pd.concat(parts, join="inner", ignore_index=True)
    table = table.iloc[rng.permutation(count)].reset_index(drop=True)
    largest = results[int(np.argmax(shares))]
    mixed = copy.copy(largest)
    mixed.posterior = table
    mixed.search_parameter_keys = [key for key in largest.search_parameter_keys if key in table]
    mixed.samples = table[mixed.search_parameter_keys].to_numpy()
    mixed.log_likelihood_evaluations = table["log_likelihood"].to_numpy()
    mixed.log_prior_evaluations = table["log_prior"].to_numpy()
    mixed.nested_samples = None
    mixed.meta_data = GuardedMetaData(largest.meta_data, dali=_mixed_report(results, counts))
    return mixed


def weigh_evidences(results: Sequence[CBCResult], prior_shares: Array) -> tuple[float, float, Array]:
    """The ln Bayes factor of a choice among results with these prior shares, its error, and their shares."""
    terms = np.log(prior_shares) + [result.log_bayes_factor for result in results]
    total = float(logsumexp(terms))
    shares = np.exp(terms - total)
    return total, float(np.linalg.norm(shares * [result.log_evidence_err for result in results])), shares


def set_evidence(result: CBCResult, log_bayes_factor: float, error: float) -> None:
    """Give a result another Bayes factor against the same noise."""
    result.log_bayes_factor = log_bayes_factor
    result.log_evidence = log_bayes_factor + result.log_noise_evidence
    result.log_evidence_err = error


def _mixed_report(results: Sequence[CBCResult], counts: Array) -> dict[str, Any]:
    reports = [result.meta_data["dali"] for result in results]
    used = [(report, count) for report, count in zip(reports, counts, strict=True) if count]
    worst, _ = min(used, key=lambda part: (_WORST_FIRST.index(part[0]["verdict"]), -part[1]))
    # A result that was read from a file has lost its empty dictionaries.
    reasons = {code: text for report, _ in used for code, text in report.get("reasons", {}).items()}
    variance = 0.0
    for result, report, count in zip(results, reports, counts, strict=True):
        if count:
            # Drawing fewer samples than a part has adds to its error.
            thinning = max(1 / count - 1 / len(result.posterior), 0.0)
            variance += (count / counts.sum()) ** 2 * (1 / report["effective_sample_size"] + thinning)
    return worst | {
        "codes": list(reasons),
        "reasons": reasons,
        "effective_sample_size": 1 / variance,
        "exact_calls": sum(report["exact_calls"] for report in reports),
    }
