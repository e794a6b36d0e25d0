"""A posterior, what its sampler may spend, and the default way to draw it."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array, Samples
from ..core.user_pool import Parallelism
from .smc import Population, temper

if TYPE_CHECKING:
    from .problem import Problem

MAX_EXACT_CALLS = 500_000  # A choice: some ten minutes, for a black-hole binary.
# These are choices that trade time against how well the pilot maps minor modes, and how independent the final
# samples are. Memory of 0.12 costs under 2% of the effective size for each repeat of a parent.
_PILOT = 2500
_LEAST = 2000
# With no rough samples the pilot is the only search. In four dimensions, a mode of 5% and a fifth of the main
# one's width was found from 10 seeds of 10 with this many points, and from 7 with `_PILOT`.
_UNGUIDED_PILOT = 10_000
_AUTOCORRELATION = 0.12
_MAX_SWEEPS = 25
_MAX_RUNS = 5
# Two runs agree if no marginal's distribution function, nor the log evidence, differs by more. Chance parts
# two sets of 1200 independent samples by 0.08 once in a thousand. Half the mass, if lost, is 0.69.
_MARGINAL_GAP = 0.08
_EVIDENCE_GAP = 0.4
# A mode that is hard to propose gains weight from run to run, so they go on until only chance parts them.
# That is Kolmogorov's limit at one in a thousand, and about three times the log evidence's usual scatter.
_CHANCE_GAP = 1.95
_SETTLED_EVIDENCE = 0.12


@dataclass(frozen=True)
class Allowance:
    """What a sampler may use.

    Attributes
    ----------
    npool : int or UserPool
        How many processes or threads to start, or the user's own pool.
    max_exact_calls : int
        The calls of the exact likelihood that are left.
    checkpoint : Path or None
        Where long work may keep its state.
    may_correct : bool
        Whether it may call the exact likelihood. If not, the user wants the approximation's own posterior.
    """

    npool: Parallelism = 1
    max_exact_calls: int = MAX_EXACT_CALLS
    checkpoint: Path | None = None
    may_correct: bool = False


@dataclass(frozen=True)
class Posterior:
    """Equally weighted rows of the free parameters, in random order, and what goes with them.

    Attributes
    ----------
    points : ndarray
        Rows may repeat.
    log_likelihood : ndarray
        The values that the points follow. The check weighs the exact ones against these.
    log_evidence, log_evidence_err, effective_size : float
    rows : ndarray of int or None
        Which of the original samples the points are, or None if they are new.
    failure_reasons : tuple of str
        What the sampler says against its own result, from `checking.reasons`.
    exact_calls : int
        What the sampler has spent.
    correction : str
        The name of the means by which the points already follow the exact likelihood, or "" if they do not.
    compared : pair of ndarray, or None
        With a `correction`: approximate and exact values at samples from before it, for the report.
    runs_agree : bool
        Whether independent runs of the sampler gave the same answer.
    columns : dict of ndarray
        What the sampler already knows of each row, which spares the derived parameters their waveforms: the
        marginalised parameters as it drew them, and for each detector at that whole sample ``H1_d_inner_h``
        (complex, with the data conjugated), ``H1_h_inner_h`` and perhaps ``H1_log_likelihood``.
    """

    points: Array
    log_likelihood: Array
    log_evidence: float
    log_evidence_err: float
    effective_size: float
    rows: Array | None = None
    failure_reasons: tuple[str, ...] = ()
    exact_calls: int = 0
    correction: str = ""
    compared: tuple[Array, Array] | None = None
    runs_agree: bool = True
    columns: Samples = field(default_factory=dict)

    def __post_init__(self) -> None:
        if any(len(column) != len(self.points) for column in self.columns.values()):
            raise ValueError("A posterior's columns must have one value for each of its points.")

    def take(self, rows: Array) -> "Posterior":
        """The same with these `rows` of the points, of their ln L and of their columns."""
        return replace(
            self,
            points=self.points[rows],
            log_likelihood=self.log_likelihood[rows],
            columns={key: column[rows] for key, column in self.columns.items()},
        )


def sample_posterior(
    problem: "Problem", count: int, rng: np.random.Generator, threads: int = 1
) -> tuple[Samples, Population]:
    """Draw `count` samples of the complete target's parameters.

    A pilot run finds the posterior's shape. The main run starts afresh from a fit to the pilot, mixed with
    the prior, so that the evidence and the weight of each mode come from new draws. Until two runs in a row
    match, each serves as the next one's pilot. If many samples are wanted, the pilot is run to the same
    standard, and the last two runs are pooled.
    """
    target = problem.target()
    threads = threads if target.prior.is_stateless else 1
    rough = problem.pilot_samples(rng)
    pilot_samples = None if rough is None else target.from_parameters(rough)
    size = _UNGUIDED_PILOT if rough is None else _PILOT
    run = partial(
        temper,
        target,
        rng=rng,
        oversampling=8,
        autocorrelation=_AUTOCORRELATION,
        max_sweeps=_MAX_SWEEPS,
        threads=threads,
    )
    is_pooled = count >= 2 * size
    found = (
        run(pilot_samples, size)
        if is_pooled
        else run(pilot_samples, size, oversampling=6, autocorrelation=0.3)
    )
    for _ in range(_MAX_RUNS):
        pilot = found
        found = run(found.points, count - size if is_pooled else max(count, _LEAST))
        marginal, evidence = _gaps(pilot, found)
        chance = _CHANCE_GAP * np.sqrt(1 / pilot.effective_size + 1 / found.effective_size)
        if marginal < min(chance, _MARGINAL_GAP) and evidence < _SETTLED_EVIDENCE:
            break
    runs_agree = marginal < _MARGINAL_GAP and evidence < _EVIDENCE_GAP
    kept = [pilot, found] if is_pooled else [found]
    points = rng.permutation(np.concatenate([part.points for part in kept]))
    worth = len(points) ** 2 / sum(len(part.points) ** 2 / part.effective_size for part in kept)
    found = replace(found, points=points[:count], effective_size=min(worth, count), runs_agree=runs_agree)
    return target.to_parameters(found.points, rng), found


def _gaps(first: Population, second: Population) -> tuple[float, float]:
    """The most that any marginal's distribution function differs, and the log evidence."""
    # On 25 quantiles this takes a tenth of the time of scipy.stats.ks_2samp.
    levels = np.linspace(0.02, 0.98, 25)
    columns = [np.sort(run.points[:20_000].T) for run in (first, second)]
    marks = columns[0][:, (levels * columns[0].shape[1]).astype(int)]
    below = [
        np.array([np.searchsorted(*pair, "right") for pair in zip(run, marks, strict=True)]) / run.shape[1]
        for run in columns
    ]
    return float(np.abs(below[0] - below[1]).max()), abs(first.log_evidence - second.log_evidence)
