"""The final sampling: rounds of importance sampling until the effective sample size is reached."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ....checking import seams
from ....checking.reasons import Reason
from ....checking.thresholds import LEAST_EFFECTIVE_SIZE
from ....core.arrays import Array, Samples
from ....core.progress import progress
from ....sampling.cube_proposal import CubeProposal
from ....sampling.posterior import Allowance
from ....sampling.weights import effective_sample_size, resample, size_after_resampling
from ...detectors.calibration import CalibrationDraws, ResponseCurves, calibration_prior
from ..extrinsic.marginalisation import Effort
from ..relative_binning.products import RelativeBinning
from .checkpoint import Checkpoint
from .proposals import Pilot, Proposals
from .rounds import RESAMPLED, History, ready_workers, run_round
from .tempering import fit_templates, thinning_margin
from .weights import ImportanceWeights

#: Below this ln L, an SNR of 11, noise elsewhere in the prior can hold a share of the posterior.
WEAK_PEAK = 60.0
# The effective sample size to reach, as a share of the samples asked for. A small request gets the larger
# share, up to `_SMALL_GOAL`.
_GOAL_SHARE = 0.42
_SMALL_GOAL_SHARE = 0.8
_SMALL_GOAL = 1000
# The defensive mixture: the shares of each round's draws that come from the last stage of tempering, and for
# a weak signal from its first stage and from the prior. They cost that much efficiency, and bound the
# weights.
_PILOT_SHARE = 0.08
_TEMPLATE_SHARE = 0.08
_PRIOR_SHARE = 0.03
_PILOT_WIDENING = 1.35
# Waveforms in a round. Small rounds adapt sooner, and large ones spend less on fitting.
_FIRST_ROUND = 1000
_LARGEST_ROUND = 20_000
# Below this effective size, rounds stay small and proposals are widened by this much, so many times at most.
LOST_SIZE = 40
SEARCH_WIDENING = 1.3
_MOST_SEARCHING = 15
LEAST_EFFICIENCY = 0.012  # The budget: a run stops when it has made its goal over this many waveforms.
_LEAST_CORRECTED_BETA = 0.5  # Wider extrinsic draws than this lose more, in eight dimensions, than they gain.


class Start(Protocol):
    """What the build found, from which sampling starts. `ModeByModeExpansion` describes each part."""

    @property
    def pilot(self) -> Pilot:
        """The last stage of tempering."""

    @property
    def templates(self) -> Array:
        """Aligned-spin templates that follow the first stage of tempering, as points of the cube."""

    @property
    def snrs(self) -> Array:
        """The best template's signal-to-noise ratio in each detector."""

    @property
    def higher_snr_squared(self) -> float:
        """About the squared SNR of the harmonics other than (2, 2)."""

    @property
    def twist_error(self) -> float:
        """The harmonics' fractional error against the waveform generator."""


@dataclass(frozen=True)
class Draws:
    """Equally weighted posterior samples, and what the run measured.

    Attributes
    ----------
    samples : dict of ndarray
    log_likelihood, approximate : ndarray
        Each sample's ln L, and its value before any call of the exact likelihood.
    log_evidence, log_evidence_err, effective_size : float
    exact_calls : int
    failure_reasons : tuple of str
    """

    samples: Samples
    log_likelihood: Array
    approximate: Array
    log_evidence: float
    log_evidence_err: float
    effective_size: float
    exact_calls: int
    failure_reasons: tuple[str, ...]


def calibration_of(
    binning: RelativeBinning, priors: Mapping[str, Any]
) -> CalibrationDraws | ResponseCurves | None:
    """What adds calibration to samples, if there is any."""
    if binning.curves or not binning.calibration:
        return binning.curves
    return CalibrationDraws(binning.calibration, calibration_prior(priors))


def final_beta(
    binning: RelativeBinning, calibration: CalibrationDraws | ResponseCurves | None, twist_error: float = 0.0
) -> float:
    """The inverse temperature at which extrinsic samples are as widely spread as the final weights need.

    It is 1 unless the weights go on to another likelihood. Calibration widens each detector's amplitude and
    phase by its own spread, averaged over the band. The exact likelihood peaks elsewhere, by about the SNR of
    the fractional `twist_error`.
    """
    resolution = binning.resolution
    variance = 1.0
    spans = binning.summary.spans if calibration else np.empty((0, 3), dtype=int)
    for first, count, offset in spans:
        assert calibration
        spectrum = resolution.spectrum[first : first + count] + 1e-300
        means = calibration.spreads[:, offset : offset + count] @ spectrum / spectrum.sum()
        variance += resolution.snr**2 / len(spans) ** 2 * max(np.sum(means.real**2), np.sum(means.imag**2))
    return float(max(1 / (1 + (twist_error * resolution.snr) ** 2 / 8), _LEAST_CORRECTED_BETA) / variance)


def effective_goal(count: int) -> float:
    """The effective sample size that a run must reach to return `count` samples."""
    return max(_GOAL_SHARE * count, min(_SMALL_GOAL_SHARE * count, _SMALL_GOAL))


def sample(
    importance: ImportanceWeights,
    start: Start,
    count: int,
    rng: np.random.Generator,
    allowance: Allowance,
    name: str,
) -> Draws:
    """Draw posterior samples.

    Parameters
    ----------
    importance : ImportanceWeights
    start : Start
    count : int
        How many samples to return.
    rng : numpy.random.Generator
    allowance : Allowance
        The processes, the checkpoint's path and the budget of exact calls.
    name : str
        Identifies the problem in a checkpoint. If it is empty, none is kept.
    """
    goal = effective_goal(count)
    checkpoint = Checkpoint(
        allowance.checkpoint if name else None, f"{name}:{count}:{bool(importance.exact)}", rng
    )
    beta = final_beta(
        importance.binning, importance.calibration, start.twist_error if importance.exact else 0.0
    )
    proposals = first_proposals(importance, start, checkpoint.generator(-1))
    history = History()
    size = _FIRST_ROUND
    n_waveforms = 0
    calls = 0
    reached = 0.0
    budget = max(goal, _SMALL_GOAL) / LEAST_EFFICIENCY
    with (
        ready_workers(importance, proposals, allowance.npool) as workers,
        progress(None, "Sampling (waveforms)", int(3 * goal)) as bar,
    ):
        for index in itertools.count():
            effort = Effort(
                proposals.draws, RESAMPLED, beta, thinning_margin(beta, start.higher_snr_squared), -np.inf
            )
            stream = checkpoint.generator(2 * index)
            latest = checkpoint.recall(index) or run_round(
                importance, workers, proposals, size, effort, True, stream, bar.update
            )
            history.add(latest, proposals)
            checkpoint.keep(history.rounds)
            spent = int(latest.weighted.exact_calls.sum())
            n_waveforms += size
            calls += spent
            stream = checkpoint.generator(2 * index + 1)
            weighted = history.combined()
            rows, resampled = np.divmod(resample(weighted.log_weights.ravel(), count, stream), RESAMPLED)
            effective = effective_sample_size(weighted.totals)
            reached = min(size_after_resampling(rows), effective)
            if (reached >= goal and index) or n_waveforms >= budget or calls >= allowance.max_exact_calls:
                break
            fitted = Proposals.fit(
                history.pilot(stream), importance.cube, importance.extrinsic_priors, stream
            )
            # A few weights that dwarf the rest mean a proposal that is too narrow, or in the wrong place.
            is_lost = effective < LOST_SIZE and index < _MOST_SEARCHING
            proposals = replace(
                fitted.widened(SEARCH_WIDENING) if is_lost else fitted, defensive=proposals.defensive
            )
            efficiency = max(effective / n_waveforms, latest.effective / size)
            wanted = 1.03 * effective * (goal / reached - 1) / efficiency + 50
            bar.total = int(min(n_waveforms + wanted, budget))
            bar.n = n_waveforms
            if spent:
                wanted = min(wanted, (allowance.max_exact_calls - calls) * size / spent)
            largest = _FIRST_ROUND if is_lost else np.clip(0.6 * n_waveforms, _FIRST_ROUND, _LARGEST_ROUND)
            size = int(np.clip(wanted, 200, largest))
    checkpoint.close(is_done=calls < allowance.max_exact_calls)
    is_short = reached < min(max(LEAST_EFFECTIVE_SIZE, goal / 3), goal)
    return Draws(
        dict(zip(importance.keys, weighted.points[rows, resampled].T, strict=True)),
        weighted.log_likelihood[rows, resampled],
        weighted.approximate[rows, resampled],
        *history.log_evidence(),
        reached,
        calls,
        (Reason.UNEVEN_WEIGHTS(size=reached, count=n_waveforms),) if is_short else (),
    )


def first_proposals(importance: ImportanceWeights, start: Start, rng: np.random.Generator) -> Proposals:
    """The proposals of the first round, with the defensive mixture that later rounds keep."""
    pilot = seams.PILOT(start.pilot, cube=importance.cube)
    proposals = Proposals.fit(pilot, importance.cube, importance.extrinsic_priors, rng)
    defensive = proposals.as_defensive(_PILOT_SHARE, _PILOT_WIDENING)
    return replace(proposals, defensive=defensive + weak_signal_defence(importance, start, rng))


def weak_signal_defence(
    importance: ImportanceWeights, start: Start, rng: np.random.Generator
) -> tuple[tuple[float, CubeProposal], ...]:
    """The part of the defensive mixture that reaches noise peaks elsewhere in the prior, if they matter."""
    if start.snrs @ start.snrs / 2 > WEAK_PEAK:
        return ()
    templates = fit_templates(start.templates, importance.cube, rng)
    return (_TEMPLATE_SHARE, templates), (_PRIOR_SHARE, CubeProposal.flat(importance.cube.size))
