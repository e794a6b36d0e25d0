"""Rounds of screened importance sampling: the last stages of tempering, and then the posterior."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from bilby.core.utils import logger

from ....checking.reasons import Reason
from ....checking.thresholds import LARGEST_HOLE_SHARE, LEAST_EFFECTIVE_SIZE
from ....core.arrays import Array
from ....core.model_warnings import pass_on
from ....core.processes import Processes
from ....core.progress import progress
from ....sampling.posterior import Allowance
from ....sampling.weights import effective_sample_size, resample, size_after_resampling
from ...waveforms.pooled_model import CALLS_PER_TASK
from ..extrinsic.marginalisation import Effort
from ..sampler.importance import (
    LOST_SIZE,
    SEARCH_WIDENING,
    Draws,
    Start,
    effective_goal,
    first_proposals,
    weak_signal_defence,
)
from ..sampler.proposals import Proposals
from ..sampler.rounds import RESAMPLED, History, Round, split_into_tasks
from ..sampler.tempering import ENOUGH_SAMPLES, FLOOR, thinning_margin
from ..sampler.weights import WeightedPoints
from .journal import Journal, task_name
from .screening import KnownDensity, ScreenedProposals
from .weights import SlowWeights, Tally

#: About the calls that an effective sample takes, with the tempering.
CALLS_PER_SAMPLE = 2.0
# Calls in a round: a constant and so many for each coordinate at first, and later a share of all so far.
# Small rounds teach the emulator sooner, and large ones spend less on fitting.
_FIRST_ROUND = (60, 30)
_GROWTH = 0.35
_LATE_GROWTH = 0.15  # Once the goal may be near. One round can dilute an outsize weight, and so overshoot it.
_SMALLEST_ROUND = 60
_STEP = 2.0  # The most by which beta grows. Screening narrows the last stage's proposals to the new one.
_MOST_REPEATS = 8  # Rounds of one stage, after which the next is tried anyway.
_KEPT_ROUNDS = 12  # Older ones no longer shape the proposals.
_WIDENING = 1.1  # Screening drops the points that a wide proposal wastes, but cannot mend a narrow one.
_MOST_DRAWS = 6000  # Extrinsic samples for a point. So many take about 15 ms.
_LEAST_EFFICIENCY = 0.03  # The budget: a run stops when it has made its goal over this many calls.
_EVENNESS_TO_AIM = 0.35  # Below this efficiency of a blind orbital phase, a second call pays for itself.


class SlowSampler:
    """One run. `draw` does the work.

    Parameters
    ----------
    importance : SlowWeights
    start : Start
        Its pilot follows the quick model at the inverse temperature `first_beta`.
    first_beta, last_beta : float
        The second is `final_beta`.
    allowance : Allowance
    journal : Journal

    Attributes
    ----------
    best : float
        The highest ln L that the run has met.
    """

    def __init__(
        self,
        importance: SlowWeights,
        start: Start,
        first_beta: float,
        last_beta: float,
        allowance: Allowance,
        journal: Journal,
    ) -> None:
        self._importance = importance
        self._start = start
        self._beta = min(first_beta, last_beta)
        self._last_beta = last_beta
        self._allowance = allowance
        self._journal = journal
        self._steps = itertools.count()
        self._proposals = first_proposals(importance, start, self._stream())
        self._defensive = self._proposals.defensive
        self._history = History()
        # Each round's points, the beta of their weights, and the log density of their proposals.
        self._known: list[tuple[WeightedPoints, float, Array]] = []
        self._tally = Tally()
        self.best = -np.inf
        self._widening = 1.0
        self._aims = False
        self._label = ""

    def _stream(self) -> np.random.Generator:
        return self._journal.generator(next(self._steps))

    def draw(self, count: int, label: str) -> Draws:
        """Draw `count` equally weighted samples. Runs whose final weights differ need different `label`s."""
        self._label = label
        goal = effective_goal(count)
        workers = Processes(self._importance, self._allowance.npool, start_at_once=True)
        try:
            with (
                workers,
                progress(None, "Sampling (calls of the model)", int(CALLS_PER_SAMPLE * goal)) as bar,
            ):
                reasons = self._temper(workers, bar)
                return self._sample(workers, bar, count, reasons)
        finally:
            self._journal.save()

    @property
    def _first_size(self) -> int:
        size = _FIRST_ROUND[0] + _FIRST_ROUND[1] * self._importance.cube.size
        return int(size * len(self._proposals.clusters) ** 0.5)

    def _temper(self, workers: Processes, bar: Any) -> list[str]:
        """Raise beta to its last value. Returns why a peak may have been lost on the way."""
        enough = ENOUGH_SAMPLES[0] + ENOUGH_SAMPLES[1] * self._importance.cube.size
        is_sampled = True
        while self._beta < self._last_beta and self._tally.calls < self._allowance.max_exact_calls:
            for repeats in range(_MOST_REPEATS):
                size = int(self._first_size * 1.15**repeats)
                bar.total += size
                self._run_round(workers, bar, size, is_final=False)
                is_sampled = self._refit() >= enough
                if is_sampled:
                    break
            stages = np.ceil(np.log(self._last_beta / self._beta) / np.log(_STEP))
            step = (self._last_beta / self._beta) ** (1 / stages)
            self._defensive = self._proposals.as_defensive(0.08, 1.2) + self._weak_signal_defence
            self._beta = self._last_beta if stages <= 1 else self._beta * step
        self._beta = self._last_beta
        return [] if is_sampled else [Reason.LADDER_UNSETTLED()]

    @property
    def _weak_signal_defence(self) -> tuple[Any, ...]:
        return weak_signal_defence(self._importance, self._start, self._stream())

    def _sample(self, workers: Processes, bar: Any, count: int, reasons: list[str]) -> Draws:
        goal = effective_goal(count)
        budget = min(max(goal, 1000) / _LEAST_EFFICIENCY, self._allowance.max_exact_calls)
        final = History()
        tempering_calls = self._tally.calls
        size = self._first_size
        while True:
            latest, screened = self._run_round(workers, bar, size, is_final=True)
            final.add(latest, screened)
            weighted = final.combined()
            drawn = resample(weighted.log_weights.ravel(), count, self._stream())
            rows, resampled = np.divmod(drawn, RESAMPLED)
            effective = effective_sample_size(weighted.totals)
            reached = min(size_after_resampling(rows), effective)
            calls = self._tally.calls
            if (reached >= goal and len(final.rounds) > 1) or calls >= budget:
                break
            self._refit()
            efficiency = max(effective / calls, latest.effective / size)
            wanted = 1.03 * effective * (goal / reached - 1) / efficiency + 20
            bar.total = int(min(calls + wanted, budget))
            final_calls = calls - tempering_calls
            largest = max((_GROWTH if final_calls < goal else _LATE_GROWTH) * final_calls, self._first_size)
            size = int(max(min(wanted, largest, budget - calls), _SMALLEST_ROUND))
        if reached < min(max(LEAST_EFFECTIVE_SIZE, goal / 3), goal):
            reasons.append(Reason.UNEVEN_WEIGHTS(size=reached, count=calls))
        if self._tally.holes > LARGEST_HOLE_SHARE * calls:
            reasons.append(Reason.MODES_FAIL(share=self._tally.holes / calls))
        return Draws(
            dict(zip(self._importance.keys, weighted.points[rows, resampled].T, strict=True)),
            weighted.log_likelihood[rows, resampled],
            weighted.approximate[rows, resampled],
            *final.log_evidence(),
            reached,
            calls,
            tuple(reasons),
        )

    def _refit(self) -> float:
        """Fit new proposals to the rounds so far. Returns the effective size that they were fitted to."""
        rng = self._stream()
        importance = self._importance
        pilot = self._history.pilot(rng)
        fitted = Proposals.fit(pilot, importance.cube, importance.extrinsic_priors, rng)
        self._proposals = replace(fitted, defensive=self._defensive)
        effective = effective_sample_size(pilot.log_weights)
        # A few weights that dwarf the rest mean a proposal that is too narrow, or in the wrong place.
        self._widening = SEARCH_WIDENING if effective < LOST_SIZE else _WIDENING
        return effective

    def _known_density(self, beta: float) -> KnownDensity | None:
        """The calls so far, with their marginal likelihoods moved to this `beta`."""
        parts = []
        for weighted, own_beta, log_proposal in self._known:
            step = beta - own_beta
            moved = step * weighted.approximate.mean(axis=1)
            # The extrinsic volume shrinks by the same factor everywhere, and ln L rises to fill it.
            freedom = weighted.extrinsic_coordinates.shape[2] + 2
            moved += freedom / 2 * (step / own_beta - np.log(beta / own_beta))
            variance = 4 * (step / own_beta) ** 2 * freedom / 2 / RESAMPLED
            log_density = weighted.totals + log_proposal + moved
            is_finite = np.isfinite(log_density)
            parts.append(
                (weighted.cube[is_finite], log_density[is_finite], np.full(is_finite.sum(), variance))
            )
        return KnownDensity(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def _run_round(
        self, workers: Processes, bar: Any, size: int, is_final: bool
    ) -> tuple[Round, ScreenedProposals]:
        """Make about `size` calls."""
        importance = self._importance
        rng = self._stream()
        proposals = self._proposals.widened(self._widening)
        weights_beta = 1.0 if is_final else self._beta  # Final weights go on to the whole likelihood.
        screened = ScreenedProposals.fit(proposals, self._known_density(weights_beta), rng)
        trial = proposals.draw(1000, rng)
        tried = int(size / max(np.mean(screened.chance(trial) * importance.is_allowed(trial)), 0.002))
        cube = proposals.draw(tried, rng)
        chances = screened.chance(cube) * importance.is_allowed(cube)
        kept = rng.random(tried) < chances
        cube = cube[kept]
        log_density = proposals.log_density(cube) + np.log(chances[kept])
        # The cheapest number of extrinsic samples grows as the root of a call's cost.
        draws = int(min(proposals.draws * np.sqrt(max(importance.binning.model.cost, 3)), _MOST_DRAWS))
        floor = -np.inf if is_final or self.best <= 0 else FLOOR * self.best
        margin = thinning_margin(self._beta, self._start.higher_snr_squared)
        effort = Effort(draws, RESAMPLED, self._beta, margin, floor)
        tasks = [
            (
                cube[rows],
                log_density[rows],
                components,
                effort,
                is_final,
                self._aims,
                int(rng.integers(2**63)),
            )
            for rows, components in split_into_tasks(importance, proposals, cube, CALLS_PER_TASK)
        ]
        latest = Round(self._weigh(workers, bar, tasks, is_final), tried, self._beta)
        if not latest.effective:
            raise ValueError(
                "The waveform fails, or the likelihood is zero, at every draw. Check the priors."
            )
        self._history.add(latest, screened)
        self._history.keep_last(_KEPT_ROUNDS)
        self._known.append((latest.weighted, weights_beta, screened.log_density(latest.weighted.cube)))
        self.best = max(
            self.best, latest.weighted.approximate[np.isfinite(latest.weighted.log_weights)].max()
        )
        logger.debug(
            f"DALI: beta {self._beta:.2f}, {len(cube)} calls, {latest.effective:.0f} effective, "
            f"best {self.best:.1f}, errors {[one and round(one.noise, 2) for one in screened.emulators]}"
        )
        return latest, screened

    def _weigh(
        self, workers: Processes, bar: Any, tasks: list[tuple[Any, ...]], is_final: bool
    ) -> WeightedPoints:
        """Do the tasks that the journal does not hold."""
        names = [task_name(task[0], f"{task[-1]} {is_final and self._label}") for task in tasks]
        left = {name: task for name, task in zip(names, tasks, strict=True) if not self._journal.recall(name)}
        bar.update(sum(outcome[1].calls for outcome in map(self._journal.recall, names) if outcome))
        for name, outcome in zip(left, workers.map(SlowWeights.weigh_task, left.values()), strict=True):
            self._journal.keep(name, outcome)
            bar.total = max(bar.total, bar.n + outcome[1].calls)
            bar.update(outcome[1].calls)
        parts = []
        evenness = []
        for points, tally in filter(None, map(self._journal.recall, names)):
            parts.append(points)
            evenness += tally.evenness
            self._tally.calls += tally.calls
            self._tally.holes += tally.holes
            pass_on(tally.warnings)
        if evenness:
            self._aims = bool(np.median(evenness) < _EVENNESS_TO_AIM)
            logger.debug(f"DALI: evenness {np.median(evenness):.2f}")
        return WeightedPoints.join(parts)
