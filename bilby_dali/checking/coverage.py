"""Whether one set of samples covers the posterior that another describes."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import ks_2samp

from ..core.arrays import Array
from ..sampling.posterior import Posterior
from .reasons import Reason
from .thresholds import EVIDENCE_SIGMAS, EVIDENCE_SLACK, FALSE_ALARM, LEAST_LOST_SHARE, PROMISED_SHARE

#: The posterior repeats exactly in these, so that losing one of the copies harms no other parameter.
REPEATING = ("phase", "delta_phase", "psi")
_PROBES = 400  # A peak of 2% gets eight of them.
_MOST_SAMPLES = 5000  # More would cost time, and show only peaks below `LEAST_LOST_SHARE`.


def largest_gap(samples: Array, reference: Array) -> Array:
    """The rows of `reference` in the largest region that holds none of `samples`.

    Both have shape (n, parameters), and `reference` must be in random order. The regions that are tried are
    balls in all parameters at once, and intervals in each alone.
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
    return max(float(np.log(size * columns / FALSE_ALARM) / size), LEAST_LOST_SHARE)


def gap_in(
    samples: Array, size: float, reference: Posterior, keys: Sequence[str]
) -> tuple[float, Array, bool]:
    """The largest part of a posterior that some samples leave out.

    Parameters
    ----------
    samples : ndarray, shape (n, keys)
    size : float
        Their effective number.
    reference : Posterior
    keys : sequence of str

    Returns
    -------
    share : float
        Of the reference.
    rows : ndarray of int
        Its samples there.
    is_lost : bool
        Whether that is more than chance would leave out.
    """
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
    """The reasons to think that another sampler's posterior is not the one that ours found.

    Parameters
    ----------
    given, own : Posterior
        The other sampler's, and ours.
    keys : sequence of str
    mixing : float
        The number of independent samples that the weights of the `given` peaks are worth.
    """
    reasons: list[str] = [*own.failure_reasons, *([] if own.runs_agree else [Reason.RUNS_DISAGREE()])]
    # The Dvoretzky-Kiefer-Wolfowitz bound.
    limit = np.sqrt(np.log(2 * len(keys) / FALSE_ALARM) / 2 * (1 / mixing + 1 / own.effective_size))
    distances = ks_2samp(given.points, own.points, method="asymp").statistic
    if strays := [k for k, gap in zip(keys, distances, strict=True) if gap > limit and k not in REPEATING]:
        reasons.append(Reason.NOT_CONVERGED(names=", ".join(strays)))
    share, rows, is_lost = gap_in(given.points, given.effective_size, own, keys)
    if is_lost:
        where = describe_place(own.points[rows], given.points, keys)
        reasons.append(Reason.LOST_MODE(share=share, where=where))
    elif share > PROMISED_SHARE:
        reasons.append(Reason.TOO_FEW_TO_JUDGE(size=given.effective_size))
    error = np.hypot(np.nan_to_num(given.log_evidence_err), own.log_evidence_err)
    if abs(gap := given.log_evidence - own.log_evidence) > EVIDENCE_SIGMAS * error + EVIDENCE_SLACK:
        reasons.append(Reason.WRONG_EVIDENCE(gap=gap, error=error))
    return reasons
