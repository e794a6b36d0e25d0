"""Rounds of importance sampling: how one is run, and how several are weighed together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ....core.arrays import Array
from ....core.processes import Processes, in_parts
from ....sampling.weighted_fits import effective_count, softened
from ..extrinsic.marginalisation import Effort
from .proposals import Pilot, Proposals
from .weights import ImportanceWeights, WeightedPoints

RESAMPLED = (
    3  # Views kept for each binary. They train the proposal, and spare the final samples most repeats.
)
_CHUNK = 40  # Binaries in a task: enough to hide Python's cost, and few enough to stay in the cache.
_SETTLED = 0.15  # The share of the best round's efficiency from which a round has found the posterior.
_MOST_FITTED = 8000  # Binaries; more would slow a fit and hardly change it.


@dataclass(frozen=True)
class Round:
    """The binaries that had weight, of the number that were `tried`, under the likelihood to this `power`."""

    weighted: WeightedPoints
    tried: int
    beta: float

    @cached_property
    def effective(self) -> float:
        """The effective number of binaries."""
        return effective_size(self.weighted.totals)


def effective_size(log_weights: Array) -> float:
    """How many equally weighted points these are worth, or zero if there are none."""
    return effective_count(np.exp(log_weights - log_weights.max())) if np.isfinite(log_weights).any() else 0.0


class History:
    """Rounds, weighed together against the mixture of their proposals (Cornuet et al. 2012, arXiv:0907.1254).

    A binary that an early proposal drew against the odds then loses its outsize weight, as soon as a later
    one has explored around it.
    """

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self._proposals: list[Proposals] = []
        # For each round, the log of every round's expected number of draws at its binaries.
        self._log_draws: list[list[Array]] = []

    def add(self, latest: Round, proposals: Proposals) -> None:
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
        rows = zip(self.rounds[first:], self._log_draws[first:], range(first, len(self.rounds)), strict=True)
        return np.concatenate(
            [row[own] - np.log(one.tried) - np.logaddexp.reduce(row[first:]) for one, row, own in rows]
        )

    def combined(self) -> WeightedPoints:
        """The latest rounds, back to where earlier and noisier ones would cost more than they add."""
        totals = [one.weighted.totals for one in self.rounds]
        sizes = [
            effective_size(np.concatenate(totals[first:]) + self._balance(first))
            for first in range(len(totals))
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
        ones count for more, by a rule that does not look at their weights.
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
        return float(total), float(np.sqrt(max(variance, 0)))

    def pilot(self, rng: np.random.Generator) -> Pilot:
        """The rounds with their weights moved to the last one's power, and thinned if they are many."""
        beta = self.rounds[-1].beta
        balance = self._balance(0)
        joined = WeightedPoints.join([one.weighted for one in self.rounds])
        steps = np.concatenate([np.full(len(one.weighted), beta - one.beta) for one in self.rounds])
        totals = (
            np.logaddexp.reduce(joined.log_weights + steps[:, None] * joined.log_likelihood, axis=1) + balance
        )
        # Views that were picked under a lower power are too wide, so those of the rung below count for less.
        extrinsic = joined.marginal_log_weights + steps * joined.log_likelihood.mean(axis=1) + balance
        extrinsic += np.where(steps == 0, 0.0, np.where(steps < beta / 2, -0.7, -2.0))
        level = logsumexp(totals) - np.log(_MOST_FITTED) if len(totals) > _MOST_FITTED else -np.inf
        with np.errstate(invalid="ignore"):
            lift = np.maximum(
                np.nan_to_num(
                    level - np.maximum(totals, extrinsic - logsumexp(extrinsic) + logsumexp(totals))
                ),
                0,
            )
        rows = np.flatnonzero(lift < rng.standard_exponential(len(lift)))
        latest = self.rounds[-1].weighted
        variance = float(softened(latest.marginal_log_weights, 100) @ latest.variances)
        return Pilot(
            joined.cube[rows],
            joined.extrinsic_coordinates[rows],
            (totals + lift)[rows],
            (extrinsic + lift)[rows],
            variance,
        )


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
    """Draw about `count` binaries inside the prior, and weigh them. `workers` change nothing."""
    inside = max(importance.is_allowed(proposals.draw(200, rng)).mean(), 0.02)
    cube = proposals.draw(tried := int(count / inside), rng)
    log_density = proposals.log_density(cube)
    kept = np.flatnonzero(importance.is_allowed(cube))
    if not len(kept):
        raise ValueError("No binary near the signal satisfies the priors. Widen them, or their constraints.")
    nearest = proposals.nearest(cube[kept])
    tasks = []
    for index, cluster in enumerate(proposals.clusters):
        own = kept[nearest == index]
        if not len(own):
            continue
        whole = cluster.extrinsic.given(
            cluster.intrinsic.whiten(cube[own]), importance.extrinsic_priors.prior_share
        )
        for some in in_parts(np.arange(len(own)), _CHUNK):
            components = whole._replace(weights=whole.weights[some], centres=whole.centres[some])
            rows = own[some]
            tasks.append(
                (cube[rows], log_density[rows], components, effort, is_final, int(rng.integers(2**63)))
            )
    parts = []
    for task, part in zip(tasks, workers.map(ImportanceWeights.weigh, tasks), strict=True):
        parts.append(part)
        advance(len(task[0]))
    return Round(WeightedPoints.join(parts), tried, effort.beta)
