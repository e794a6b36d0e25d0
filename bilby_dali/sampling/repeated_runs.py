"""The default sampler: runs of tempered SMC, each started from the last, until two of them agree."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..checking.thresholds import RUNS_EVIDENCE_GAP, RUNS_MARGINAL_GAP
from ..core.arrays import Parameters, Samples
from .smc import Population, temper
from .target import Target

# The sizes of the pilot run and of the least main run trade time against how well minor peaks are mapped.
_PILOT = 2500
_LEAST = 2000
# With no rough samples the pilot is the only search. In four dimensions, a peak of 5% and a fifth of the main
# one's width was found from 10 seeds of 10 with this many points, and from 7 with `_PILOT`.
_UNGUIDED_PILOT = 10_000
_AUTOCORRELATION = 0.12  # It costs under 2% of the effective size for each repeat of a parent.
_OVERSAMPLING = 8
# Moves seldom find a rare peak, so the first draws must. With 16,000 of them, ln Z was 0.1 too low at an SNR
# of 5. These take about half a second, which is spared if the pilot's error shows its weights to be even.
_RARE_PEAK_DRAWS = 250_000
_EVEN_WEIGHTS_ERROR = 0.025
_MAX_SWEEPS = 25
_MAX_RUNS = 5
# A peak that is hard to propose gains weight from run to run, so they go on until only chance parts them.
# That is Kolmogorov's limit at one in a thousand, and about three times the log evidence's usual scatter.
_CHANCE_GAP = 1.95
_SETTLED_EVIDENCE = 0.12


def sample_posterior(
    target: Target, rough: Parameters | None, count: int, rng: np.random.Generator, threads: int = 1
) -> tuple[Samples, Population]:
    """Draw posterior samples, by name and as the last run's population.

    A pilot run finds the posterior's shape. The main run starts afresh from a fit to the pilot, mixed with
    the prior, so that the evidence and the weight of each peak come from new draws. Until two runs in a row
    match, each serves as the next one's pilot. If many samples are wanted, the pilot is run to the same
    standard, and the last two runs are pooled.

    Parameters
    ----------
    target : Target
    rough : dict of ndarray, or None
        Rough samples of its parameters, if any are known.
    count : int
    rng : numpy.random.Generator
    threads : int
        They do not change the result.
    """
    run = partial(
        temper,
        target,
        rng=rng,
        oversampling=_OVERSAMPLING,
        autocorrelation=_AUTOCORRELATION,
        max_sweeps=_MAX_SWEEPS,
        threads=threads if target.prior.is_stateless else 1,
    )
    start = None if rough is None else target.from_parameters(rough)
    size = _UNGUIDED_PILOT if rough is None else _PILOT
    is_pooled = count >= 2 * size
    found = run(start, size) if is_pooled else run(start, size, oversampling=6, autocorrelation=0.3)
    size = count - size if is_pooled else max(count, _LEAST)
    if target.has_rare_peaks and found.log_evidence_err > _EVEN_WEIGHTS_ERROR:
        run = partial(run, oversampling=max(_OVERSAMPLING, _RARE_PEAK_DRAWS / size))
    for _ in range(_MAX_RUNS):
        pilot = found
        found = run(found.points, size)
        marginal, evidence = _gaps(pilot, found)
        chance = _CHANCE_GAP * np.sqrt(1 / pilot.effective_size + 1 / found.effective_size)
        if marginal < min(chance, RUNS_MARGINAL_GAP) and evidence < _SETTLED_EVIDENCE:
            break
    if target.has_rare_peaks:  # A run's own error knows nothing of the peaks that it missed.
        found = replace(found, log_evidence_err=max(found.log_evidence_err, evidence))
    runs_agree = marginal < RUNS_MARGINAL_GAP and evidence < RUNS_EVIDENCE_GAP
    kept = [pilot, found] if is_pooled else [found]
    points = rng.permutation(np.concatenate([part.points for part in kept]))
    effective = len(points) ** 2 / sum(len(part.points) ** 2 / part.effective_size for part in kept)
    found = replace(found, points=points[:count], effective_size=min(effective, count), runs_agree=runs_agree)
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
