"""Whether the samples stay as they are under Metropolis moves that use the user's own priors.

If they follow the posterior, an accepted move is as likely as its reverse. Any change that a move makes is
then as often up as down. That holds whatever the sampler did, so it also catches faults of no known kind.
"""

import numpy as np
from scipy.special import logsumexp

from ...core.arrays import Array
from ...sampling.posterior import Posterior
from ..reasons import Reason
from ..thresholds import BALANCE_SIGMAS, NORMALISATION_SLACK
from .calls import Calls
from .user_prior import UserPrior

_FEWEST_MOVES = 100  # For each test. Fewer could not pass `BALANCE_SIGMAS`, however wrong the samples.
_MOST_MOVES = 2000
# Half the steps carry along the parameters that are correlated by more than this, and so follow a ridge.
_CORRELATED = 0.4
# The samples' ln L must match the approximation at this many rows, to within what moves could not detect.
_COMPARED = 8
_SAME_VALUE = 0.05
# In standard deviations of the posterior.
_SHORTEST_STEP = 0.3
_LONGEST_STEP = 3.0
# The information that the data add, in nats. Below the first, about a tenth of the draws from the prior are
# accepted. Below the second, their mean likelihood gives the evidence.
_WEAK_INFORMATION = 2.0
_NO_INFORMATION = 0.3


def imbalances(user: UserPrior, calls: Calls, posterior: Posterior, rng: np.random.Generator) -> list[str]:
    """What moves show to be wrong with a `posterior` of the problem's approximate likelihood."""
    reasons: list[str] = []
    drifting: list[str] = []
    information = posterior.log_likelihood.mean() - posterior.log_evidence
    is_weak = information < _WEAK_INFORMATION
    fewest_calls = _COMPARED + _FEWEST_MOVES * (1 if is_weak else len(user.keys))
    if calls.left("approximate") < fewest_calls or not _follows_approximation(calls, posterior):
        return []
    draws = user.draws[: calls.left("approximate")]
    if is_weak and len(draws) >= _FEWEST_MOVES:
        values = calls.approximate(draws)
        drifting += _drifting_to_draws(user.keys, posterior, draws, values, rng)
        if information < _NO_INFORMATION:
            reasons += _wrong_evidence(posterior, values)
    moves = min(calls.left("approximate") // len(user.keys), _MOST_MOVES)
    if moves >= _FEWEST_MOVES:
        drifting += _drifting_by_steps(user, calls, posterior, moves, rng)
    if drifting:
        reasons.append(Reason.UNBALANCED(names=", ".join(dict.fromkeys(drifting))))
    return reasons


def _follows_approximation(calls: Calls, posterior: Posterior) -> bool:
    """Whether the samples follow `Problem.approximate`. A form's own sampler may use other values."""
    values = calls.approximate(posterior.points[:_COMPARED])
    return bool(np.allclose(values, posterior.log_likelihood[:_COMPARED], rtol=0, atol=_SAME_VALUE))


def _drifting_to_draws(
    keys: list[str], posterior: Posterior, draws: Array, values: Array, rng: np.random.Generator
) -> list[str]:
    """The parameters that drift when samples may jump to `draws` from the prior, whose ln L is `values`."""
    rows = _starts(posterior, len(draws), rng)
    accepted = values - posterior.log_likelihood[rows] > -rng.standard_exponential(len(rows))
    return [
        key
        for column, key in enumerate(keys)
        if _drifts(posterior, column, rows[accepted], draws[accepted, column])
    ]


def _drifting_by_steps(
    user: UserPrior, calls: Calls, posterior: Posterior, moves: int, rng: np.random.Generator
) -> list[str]:
    """The parameters that drift under a random walk, with this many `moves` for each."""
    points = posterior.points
    columns = np.repeat(np.arange(points.shape[1]), moves)
    rows = np.concatenate([_starts(posterior, moves, rng) for _ in user.keys])
    # Quantiles, since a heavy tail would make the standard deviation too long a step.
    widths = np.diff(np.quantile(points, [0.16, 0.84], axis=0), axis=0)[0] / 2
    scales = widths[columns] * _SHORTEST_STEP * (_LONGEST_STEP / _SHORTEST_STEP) ** rng.random(len(rows))
    follows_ridge = rng.random((len(rows), 1)) < 0.5
    directions = np.where(follows_ridge, _ridges(points)[columns], np.eye(points.shape[1])[columns])
    proposed = points[rows] + (scales * rng.standard_normal(len(rows)))[:, None] * directions

    with np.errstate(invalid="ignore"):
        gains = user.log_density(proposed) - user.log_density(points)[rows]
    allowed = np.isfinite(gains)
    gains[allowed] += calls.approximate(proposed[allowed]) - posterior.log_likelihood[rows[allowed]]
    accepted = allowed & (gains > -rng.standard_exponential(len(rows)))
    drifting = []
    for column, key in enumerate(user.keys):
        own = accepted & (columns == column)
        if _drifts(posterior, column, rows[own], proposed[own, column]):
            drifting.append(key)
    return drifting


def _starts(posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
    """Random rows, none of which is used again before all have been."""
    return np.resize(rng.permutation(len(posterior.points)), count)


def _ridges(points: Array) -> Array:
    """For each parameter, a row with the change in all the others that goes with a unit change in it."""
    spreads = points.std(axis=0) + 1e-300
    scores = (points - points.mean(axis=0)) / spreads
    correlations = scores.T @ scores / len(points)
    return np.where(np.abs(correlations) > _CORRELATED, correlations, 0.0) * spreads / spreads[:, None]


def _drifts(posterior: Posterior, column: int, rows: Array, ends: Array) -> bool:
    """Whether moves from `rows` to `ends` shift a parameter, or change its spread, beyond chance."""
    ordered = np.sort(posterior.points[:, column])
    before = _centred_ranks(ordered, posterior.points[rows, column])
    after = _centred_ranks(ordered, ends)
    # Moves that start from related samples share those samples' own noise.
    inflation = max(1 + len(rows) / posterior.effective_size - len(np.unique(rows)) / len(ordered), 1)
    changes = np.array([after - before, np.abs(after) - np.abs(before)])
    noise = np.sqrt(inflation * np.sum(changes**2, axis=1))
    return bool(np.any(np.abs(changes.sum(axis=1)) > BALANCE_SIGMAS * noise))


def _centred_ranks(ordered: Array, values: Array) -> Array:
    """The share of the `ordered` samples that lie below each value, less a half."""
    return np.searchsorted(ordered, values) / len(ordered) - 0.5


def _wrong_evidence(posterior: Posterior, values: Array) -> list[str]:
    """Whether the evidence is not the mean likelihood of draws from the prior, whose ln L is `values`."""
    mean = logsumexp(values) - np.log(len(values))
    noise = np.std(np.exp(values - mean)) / np.sqrt(len(values))
    gap = posterior.log_evidence - mean
    limit = BALANCE_SIGMAS * np.hypot(noise, posterior.log_evidence_err) + NORMALISATION_SLACK
    return [Reason.WRONG_NORMALISATION(gap=gap)] if abs(gap) > limit else []
