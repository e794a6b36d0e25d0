"""Rounds of importance sampling: how one is run, and how several are combined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from ....core.arrays import Array
from ....core.processes import Processes, in_parts, worker_count
from ....core.user_pool import Parallelism
from ....sampling.weighted_fits import softened
from ....sampling.weights import effective_sample_size
from ..extrinsic.marginalisation import Effort
from ..extrinsic.proposal import Components
from .proposals import Pilot, Proposals
from .weights import ImportanceWeights, WeightedPoints

#: Extrinsic samples kept for each intrinsic point. They train the proposal, and make repeated rows rare.
RESAMPLED = 3
# A round is shared out as this many tasks, if they then have between so many points. Smaller ones spend their
# time in Python, and larger ones hold too many waveforms.
_TASKS = 8
_TASK_SIZES = (40, 128)
_TRIAL_POINTS = 200  # Draws that show how many of a proposal's points the priors allow.
_SETTLED = 0.15  # The share of the best round's efficiency from which a round has found the posterior.
# The most that leaving out rounds may lower ln Z. It is near the error of ln Z, and less would prolong runs.
_MOST_DROPPED = 0.05
_MIXTURE_BIAS = 0.1  # In ln Z: about how low the mixture's weights come out in a long and difficult run.
_MOST_FITTED = 8000  # More points would slow a fit and hardly change it.


@dataclass(frozen=True)
class Round:
    """The intrinsic points that had weight, of the number `tried`, at inverse temperature `beta`."""

    weighted: WeightedPoints
    tried: int
    beta: float

    @cached_property
    def effective(self) -> float:
        """The effective number of intrinsic points."""
        return effective_sample_size(self.weighted.totals)


class Density(Protocol):
    """What a round's intrinsic points were drawn from."""

    def log_density(self, cube: Array) -> Array:
        """The density of the points that get a weight, for each one tried."""


class History:
    """Rounds, weighted against the mixture of their proposals (Cornuet et al. 2012, arXiv:0907.1254).

    A point that an early proposal drew against the odds then loses its outsize weight, as soon as a later
    proposal has explored around it.
    """

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self._proposals: list[Density] = []
        # For each round, the log of every round's expected number of draws at its points.
        self._log_draws: list[list[Array]] = []

    def add(self, latest: Round, proposals: Density) -> None:
        """Add a round, and the proposals that it was drawn from."""
        for one, row in zip(self.rounds, self._log_draws, strict=True):
            row.append(np.log(latest.tried) + proposals.log_density(one.weighted.cube))
        self.rounds.append(latest)
        self._proposals.append(proposals)
        pairs = zip(self.rounds, self._proposals, strict=True)
        self._log_draws.append(
            [np.log(one.tried) + own.log_density(latest.weighted.cube) for one, own in pairs]
        )

    def keep_last(self, count: int) -> None:
        """Forget all but this many rounds."""
        self.rounds = self.rounds[-count:]
        self._proposals = self._proposals[-count:]
        self._log_draws = [row[-count:] for row in self._log_draws[-count:]]

    def _balance(self, first: int) -> Array:
        """What takes the log weights of the rounds from `first` on to those against their mixture."""
        parts = []
        for index in range(first, len(self.rounds)):
            log_draws = self._log_draws[index]
            log_own_density = log_draws[index] - np.log(self.rounds[index].tried)
            parts.append(log_own_density - np.logaddexp.reduce(log_draws[first:]))
        return np.concatenate(parts)

    def _log_weights(self, first: int) -> Array:
        """Those of the rounds from `first` on, against their mixture. Their sum estimates the evidence."""
        return np.concatenate([one.weighted.totals for one in self.rounds[first:]]) + self._balance(first)

    def combined(self) -> WeightedPoints:
        """The latest rounds, back to where earlier and noisier ones would cost more than they add.

        A round stays, however noisy, while it holds mass that the later ones have not found. Its outsize
        weight then keeps the effective size low, and so the run goes on.
        """
        choices = [self._log_weights(first) for first in range(len(self.rounds))]
        least = logsumexp(choices[0]) - _MOST_DROPPED if len(choices[0]) else -np.inf
        sizes = [
            effective_sample_size(choice) if len(choice) and logsumexp(choice) >= least else 0.0
            for choice in choices
        ]
        if not max(sizes):
            raise ValueError("The likelihood is zero or NaN at every draw. Check the priors.")
        first = int(np.argmax(sizes))
        joined = WeightedPoints.join([one.weighted for one in self.rounds[first:]])
        return replace(joined, log_weights=joined.log_weights + self._balance(first)[:, None])

    def log_evidence(self) -> tuple[float, float]:
        """The log evidence and its error, from each round's own weights.

        A later proposal was fitted to an earlier round's very points, so the mixture's weights would give a
        low value. So would the first rounds, if they had not found the posterior yet. Of the others, later
        ones count for more, by a rule that does not look at their weights. If all the rounds together
        find more than these, the excess is added to the error. But if a few own weights are so large that
        this estimate is far the worse, the mixture's takes its place.
        """
        efficiencies = np.array([one.effective / one.tried for one in self.rounds])
        rounds = self.rounds[int(np.argmax(efficiencies > _SETTLED * efficiencies.max())) :]
        ends = np.cumsum([one.tried for one in rounds])
        shares = np.diff(np.append(0, ends) ** 2.0) / ends[-1] ** 2.0
        terms = [
            one.weighted.totals + np.log(share / one.tried) for one, share in zip(rounds, shares, strict=True)
        ]
        total = logsumexp(np.concatenate(terms))
        parts = [np.exp(term - total) for term in terms]
        variance = sum(
            part @ part - part.sum() ** 2 / one.tried for part, one in zip(parts, rounds, strict=True)
        )
        excess = max(logsumexp(self._log_weights(0)) - total, 0.0)
        error = float(np.sqrt(max(variance, 0) + excess**2))
        mixed = self.combined().totals
        mixed_error = float(np.sqrt(1 / effective_sample_size(mixed) + _MIXTURE_BIAS**2))
        return (float(logsumexp(mixed)), mixed_error) if error > 2 * mixed_error else (float(total), error)

    def pilot(self, rng: np.random.Generator) -> Pilot:
        """The rounds, reweighted to the last one's beta, and thinned if they hold many points."""
        beta = self.rounds[-1].beta
        balance = self._balance(0)
        joined = WeightedPoints.join([one.weighted for one in self.rounds])
        steps = np.concatenate([np.full(len(one.weighted), beta - one.beta) for one in self.rounds])
        # Where the exact step failed, the weight is already zero.
        values = np.where(np.isfinite(joined.log_likelihood), joined.log_likelihood, joined.approximate)
        reweighted = joined.log_weights + steps[:, None] * values
        totals = np.logaddexp.reduce(reweighted, axis=1) + balance
        # Extrinsic samples from a lower beta are too widely spread, so they count for less.
        marginals = joined.marginal_log_weights + steps * values.mean(axis=1) + balance
        marginals += np.where(steps == 0, 0.0, np.where(steps < beta / 2, -0.7, -2.0))
        # A point below this level is kept at random, and if it is kept, it is lifted to the level.
        level = logsumexp(totals) - np.log(_MOST_FITTED) if len(totals) > _MOST_FITTED else -np.inf
        with np.errstate(invalid="ignore"):
            heavier = np.maximum(totals, marginals - logsumexp(marginals) + logsumexp(totals))
            lift = np.maximum(np.nan_to_num(level - heavier), 0)
        rows = np.flatnonzero(lift < rng.standard_exponential(len(lift)))
        latest = self.rounds[-1].weighted
        return Pilot(
            cube=joined.cube[rows],
            extrinsic_coordinates=joined.extrinsic_coordinates[rows],
            log_weights=(totals + lift)[rows],
            marginal_log_weights=(marginals + lift)[rows],
            variance=float(softened(latest.marginal_log_weights, 100) @ latest.variances),
        )


def split_into_tasks(
    importance: ImportanceWeights, proposals: Proposals, cube: Array, most: int
) -> Iterator[tuple[Array, Components]]:
    """The rows of `cube` in parts of at most this many, each with its extrinsic proposals."""
    if not len(cube):
        raise ValueError(
            "The priors exclude all masses and spins near the signal. Widen them, or their constraints."
        )
    nearest = proposals.nearest(cube)
    for index, cluster in enumerate(proposals.clusters):
        own = np.flatnonzero(nearest == index)
        if not len(own):
            continue
        white = cluster.intrinsic.whiten(cube[own])
        whole = cluster.extrinsic.given(white, importance.extrinsic_priors.prior_share)
        for some in in_parts(np.arange(len(own)), most):
            yield own[some], whole._replace(weights=whole.weights[some], centres=whole.centres[some])


def ready_workers(importance: ImportanceWeights, proposals: Proposals, npool: Parallelism) -> Processes:
    """Workers for `run_round`, which take even its first task.

    One point is weighted here first, so that they inherit the summary data and the compiled code.
    """
    if worker_count(npool) > 1:
        cube = proposals.draw(_TRIAL_POINTS, np.random.default_rng(0))
        cube = cube[importance.is_allowed(cube)][:1]
        if len(cube):
            _, components = next(split_into_tasks(importance, proposals, cube, 1))
            effort = Effort(proposals.draws, RESAMPLED, 1.0, 0.0, -np.inf)
            importance.weigh(cube, np.zeros(1), components, effort, False, 0)
    return Processes(importance, npool, start_at_once=True)


def run_round(
    importance: ImportanceWeights,
    workers: Processes,
    proposals: Proposals,
    count: int,
    effort: Effort,
    is_final: bool,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> Round:
    """Draw intrinsic points and weight them.

    Parameters
    ----------
    importance : ImportanceWeights
    workers : Processes
        They hold `importance`. Their number does not change the result.
    proposals : Proposals
    count : int
        About how many points to draw inside the prior. Each costs a waveform.
    effort : Effort
    is_final : bool
        See `ImportanceWeights.weigh`.
    rng : numpy.random.Generator
    advance : callable
        Is told the number of points in each finished task.
    """
    inside = max(importance.is_allowed(proposals.draw(_TRIAL_POINTS, rng)).mean(), 0.02)
    tried = int(count / inside)
    cube = proposals.draw(tried, rng)
    log_density = proposals.log_density(cube)
    kept = np.flatnonzero(importance.is_allowed(cube))
    most = int(np.clip(np.ceil(len(kept) / _TASKS), *_TASK_SIZES))
    tasks = [
        (cube[kept[rows]], log_density[kept[rows]], components, effort, is_final, int(rng.integers(2**63)))
        for rows, components in split_into_tasks(importance, proposals, cube[kept], most)
    ]
    parts = []
    for task, part in zip(tasks, workers.map(ImportanceWeights.weigh, tasks), strict=True):
        parts.append(part)
        advance(len(task[0]))
    return Round(WeightedPoints.join(parts), tried, effort.beta)
