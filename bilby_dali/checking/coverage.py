"""Whether one set of samples covers the posterior that another describes."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import ks_2samp

from ..core.arrays import Array
from ..sampling.posterior import Posterior
from .reasons import Reason

#: Keeping one of the exact copies in these harms no other parameter.
REPEATING = ("phase", "delta_phase", "psi")
_PROBES = 400  # A mode of 2% gets eight of them.
_MOST_SAMPLES = 5000  # More would cost time, and show only modes below `_LEAST_SHARE`.
_LEAST_SHARE = 0.02  # A choice: a smaller mode barely moves the ends of a 90% interval.
_PROMISED_SHARE = 0.04  # A mode of 5% moves those ends without limit. Our run measures it to 0.3%.
_FALSE_ALARM = 1e-3  # For each test, over all parameters.
_EVIDENCE_SIGMAS = 4.0  # Nested sampling's quoted errors run low, so three would raise false alarms.
_EVIDENCE_SLACK = 0.1  # A choice, for the error in the normalisation of constrained priors.


def largest_gap(samples: Array, reference: Array) -> Array:
    """The rows of `reference` in the ball, of those that hold none of `samples`, that holds most of them.

    Balls are tried in all columns at once and in each alone. `reference` must be in random order.
    """
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    reference = reference[:_MOST_SAMPLES]
    centre = reference.mean(axis=0)
    scale = reference.std(axis=0) + 1e-300
    samples = (samples - centre) / scale
    reference = (reference - centre) / scale
    probes = reference[:_PROBES]
    inside = cdist(probes, reference) < cdist(probes, samples).min(axis=1, keepdims=True)
    gaps = [inside[np.argmax(inside.sum(axis=1))]]
    for given, values in zip(np.sort(samples.T), reference.T, strict=True):
        slots = np.searchsorted(given, values)
        gaps.append(slots == np.argmax(np.bincount(slots)))
    return np.flatnonzero(max(gaps, key=np.sum))


def chance_gap(size: float, columns: int) -> float:
    """The share of the posterior that `size` independent samples can leave in a `largest_gap` by chance.

    A region of share s is empty with probability exp(-s size), and each column has `size` gaps.
    """
    return max(float(np.log(size * columns / _FALSE_ALARM) / size), _LEAST_SHARE)


def gap_in(
    samples: Array, size: float, reference: Posterior, keys: Sequence[str]
) -> tuple[float, Array, bool]:
    """The share and rows of `reference` that `samples`, worth `size`, leave out, and if beyond chance."""
    kept = [index for index, key in enumerate(keys) if key not in REPEATING]
    if not kept:
        return 0.0, np.empty(0, dtype=int), False
    rows = largest_gap(samples[:, kept], reference.points[:, kept])
    share = len(rows) / min(len(reference.points), _MOST_SAMPLES)
    noise = np.sqrt(share / min(reference.effective_size, _MOST_SAMPLES))
    return share, rows, bool(share - 2 * noise > chance_gap(min(size, _MOST_SAMPLES), len(kept)))


def describe_place(points: Array, others: Array, keys: Sequence[str]) -> str:
    """Where `points` lie, by the two parameters that best set them apart from `others`."""
    middle = np.median(points, axis=0)
    apart = np.abs(middle - np.median(others, axis=0)) / (others.std(axis=0) + 1e-300)
    order = [index for index in np.argsort(-apart) if keys[index] not in REPEATING]
    digits = [13 if keys[index].endswith("_time") else 4 for index in order]
    return ", ".join(f"{keys[i]} = {middle[i]:.{n}g}" for i, n in zip(order[:2], digits, strict=False))


def disagreements(given: Posterior, own: Posterior, keys: Sequence[str], mixing: float) -> list[str]:
    """Why another sampler's `given` posterior is not the one that our `own` run found.

    `mixing` is the number of independent samples that the weights of its modes are worth.
    """
    reasons: list[str] = [*own.failure_reasons, *([] if own.runs_agree else [Reason.RUNS_DISAGREE()])]
    # The Dvoretzky-Kiefer-Wolfowitz bound.
    limit = np.sqrt(np.log(2 * len(keys) / _FALSE_ALARM) / 2 * (1 / mixing + 1 / own.effective_size))
    distances = ks_2samp(given.points, own.points, method="asymp").statistic
    if strays := [k for k, gap in zip(keys, distances, strict=True) if gap > limit and k not in REPEATING]:
        reasons.append(Reason.NOT_CONVERGED(names=", ".join(strays)))
    share, rows, is_lost = gap_in(given.points, given.effective_size, own, keys)
    if is_lost:
        where = describe_place(own.points[rows], given.points, keys)
        reasons.append(Reason.LOST_MODE(share=share, where=where))
    elif share > _PROMISED_SHARE:
        reasons.append(Reason.TOO_FEW_TO_JUDGE(size=given.effective_size))
    error = np.hypot(np.nan_to_num(given.log_evidence_err), own.log_evidence_err)
    if abs(gap := given.log_evidence - own.log_evidence) > _EVIDENCE_SIGMAS * error + _EVIDENCE_SLACK:
        reasons.append(Reason.WRONG_EVIDENCE(gap=gap, error=error))
    return reasons
