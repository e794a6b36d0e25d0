"""Tempering, from the scan's aligned-spin templates to the precessing posterior.

The precessing peak can lie far from the aligned one, and beat it by tens in ln L. A sampler that starts at
the aligned peak then settles there, efficiently. So the likelihood is first raised to a small power beta, at
which the signal is barely detectable and its posterior holds both peaks. Beta then grows stage by stage.
"""

from dataclasses import replace

import numpy as np

from ....checking import seams
from ....core.arrays import Array
from ....core.processes import Processes
from ....core.progress import progress
from ....core.user_pool import Parallelism
from ....sampling.cube_proposal import CubeProposal
from ....sampling.weighted_fits import softened
from ....sampling.weights import effective_sample_size
from ..extrinsic.marginalisation import Effort
from ..extrinsic.proposal import ExtrinsicProposal
from .cube import IntrinsicCube
from .proposals import Cluster, Pilot, Proposals
from .rounds import RESAMPLED, History, ready_workers, run_round
from .weights import ImportanceWeights

#: The best template's tempered ln L in the first stage: an SNR of 7.7. Any less is lost in the noise.
FIRST_PEAK = 30.0
# Before the last stage, a sample counts only if it has this share of the best ln L. The prior's volume would
# win otherwise.
FLOOR = 0.3
# The factors by which beta grows, tuned on injections with wide opening angles. The longer step follows a
# stage whose efficiency was above `_EASY`.
_SHORT_STEP = 1.6
_LONG_STEP = 2.2
_EASY = 0.2
MOST_REPEATS = 6
# The points of a round, and the effective number that a stage needs: a constant, and so many a coordinate.
_DRAWN = (120, 55)
ENOUGH_SAMPLES = (10, 9)
_FIRST_DRAWS = 200  # Extrinsic samples for each point, until a round has measured how many are needed.
# The tempered ln L in modes other than (2, 2) that a stage may leave out. No region's weight is then
# off by much more than its exponential, which the next stage's proposals still cover.
_NEGLIGIBLE_HIGHER = 2.0
_REMEMBERED = 0.1  # The share of a round's draws that come from the proposal before it.
# The first extrinsic proposal is learnt on few waveforms with many draws each, at these shares of beta.
_INITIAL_POINTS = 40
_INITIAL_DRAWS = 1200
_INITIAL_BETAS = (0.12, 0.12, 0.3, 0.6, 1.0)


def thinning_margin(beta: float, higher_snr_squared: float) -> float:
    """By how much tempered ln L the (2, 2) mode alone can misjudge a sample, given the other modes' SNR."""
    return 2.0 + 1.5 * float(np.sqrt(beta * higher_snr_squared))


def dominant_beta(last_beta: float, higher_snr_squared: float) -> float:
    """Up to which beta the other modes, with this squared SNR, hardly move the tempered posterior."""
    return min(2 * _NEGLIGIBLE_HIGHER / (higher_snr_squared + 1e-300), last_beta / _SHORT_STEP)


def fit_templates(templates: Array, cube: IntrinsicCube, rng: np.random.Generator) -> CubeProposal:
    """A density a little wider than `templates`, which are points of the cube, shape (n, coordinates)."""
    templates = seams.TEMPERING_TEMPLATES(templates, cube=cube)
    weights = np.full(len(templates), 1 / len(templates))
    return CubeProposal.fit(templates, weights, cube.periodic, rng).widened(1.2)


class Tempering:
    """A tempered run, which can be continued with another waveform model.

    Parameters
    ----------
    start : CubeProposal
        A fit to the templates that suit the first stage.
    arrivals : ndarray
        The times at which they peak in the loudest detector, in s from the reference time.
    peak : float
        The best template's ln L.
    rng : numpy.random.Generator

    Attributes
    ----------
    history : History
        The last few rounds.
    best : float
        The highest ln L that the latest call of `advance_to` met with every mode.
    stages : dict
        The pilot of each finished stage, under its beta.
    is_sampled : bool
        Whether the latest stage reached its effective sample size.
    """

    def __init__(self, start: CubeProposal, arrivals: Array, peak: float, rng: np.random.Generator) -> None:
        self._start = start
        self._arrivals = arrivals
        self._beta = FIRST_PEAK / peak
        self._rng = rng
        self.history = History()
        self.best = -np.inf
        self._highest = -np.inf  # The same with any modes.
        self.stages: dict[float, Pilot] = {}
        self.is_sampled = False

    def advance_to(
        self, importance: ImportanceWeights, last_beta: float, higher_snr_squared: float, npool: Parallelism
    ) -> None:
        """Raise beta to `last_beta`. Modes other than (2, 2) have about this squared SNR."""
        if self.history.rounds:
            self._step(last_beta, _LONG_STEP)
            self.best = self._highest = -np.inf  # They were another model's.
        else:
            self._beta = min(self._beta, last_beta)
            self._proposals, best = _initial_proposals(
                importance, self._start, self._arrivals, self._beta, self._rng
            )
            self._note(best, importance)
        workers = ready_workers(importance, self._proposals, npool)
        with workers, progress(None, "Tempering (stages)") as bar:
            while True:
                bar.total = bar.n + _stages(self._beta, last_beta)
                was_easy = self._sample_stage(
                    importance, workers, self._beta == last_beta, higher_snr_squared
                )
                bar.update()
                if self._beta == last_beta:
                    return
                self._step(last_beta, _LONG_STEP if was_easy else _SHORT_STEP)

    def _note(self, log_likelihood: float, importance: ImportanceWeights) -> None:
        self._highest = max(self._highest, log_likelihood)
        if self._beta > importance.dominant_beta:
            self.best = max(self.best, log_likelihood)

    def _step(self, last_beta: float, longest: float) -> None:
        # The stages that are left share the rest of the way evenly.
        steps = np.ceil(np.log(last_beta / self._beta) / np.log(longest))
        self._beta = last_beta if steps <= 1 else self._beta * (last_beta / self._beta) ** (1 / steps)

    def _sample_stage(
        self, importance: ImportanceWeights, workers: Processes, is_last: bool, higher_snr_squared: float
    ) -> bool:
        """Draw and refit until this stage is well sampled. Returns whether that was easy."""
        beta = self._beta
        size = importance.cube.size
        rng = self._rng
        for repeats in range(1 + MOST_REPEATS * (1 + is_last)):
            floor = -np.inf if is_last or self._highest <= 0 else FLOOR * self._highest
            proposals = self._proposals
            effort = Effort(
                proposals.draws, RESAMPLED, beta, thinning_margin(beta, higher_snr_squared), floor
            )
            count = int((_DRAWN[0] + _DRAWN[1] * size) * 1.3**repeats * len(proposals.clusters) ** 0.7)
            latest = run_round(importance, workers, proposals, count, effort, False, rng, lambda _: None)
            if not latest.effective:
                raise ValueError(
                    "The waveform fails, or the likelihood is zero, at every draw. Check the priors."
                )
            self.history.add(latest, proposals)
            self.history.keep_last(max(3, repeats + 2))
            has_weight = np.isfinite(latest.weighted.log_weights)
            self._note(latest.weighted.log_likelihood[has_weight].max(), importance)
            pilot = self.history.pilot(rng)
            self.stages[beta] = pilot
            fitted = Proposals.fit(pilot, importance.cube, importance.extrinsic_priors, rng)
            self._proposals = replace(fitted, defensive=proposals.as_defensive(_REMEMBERED))
            self.is_sampled = (
                effective_sample_size(pilot.log_weights) >= ENOUGH_SAMPLES[0] + ENOUGH_SAMPLES[1] * size
            )
            if self.is_sampled:
                break
        return not repeats and latest.effective > _EASY * count


def _stages(beta: float, last_beta: float) -> int:
    return 1 + int(np.ceil(np.log(last_beta / beta) / np.log(_SHORT_STEP)))


def _initial_proposals(
    importance: ImportanceWeights, start: CubeProposal, arrivals: Array, beta: float, rng: np.random.Generator
) -> tuple[Proposals, float]:
    """Proposals for the first stage, and the best ln L met. It anneals a few points' extrinsic parameters."""
    space = importance.extrinsic_priors.space
    extrinsic = ExtrinsicProposal.broad(space, arrivals, importance.cube.size)
    cube = start.draw(50 * _INITIAL_POINTS, rng)
    cube = cube[importance.is_allowed(cube)][:_INITIAL_POINTS]
    if not (len(space.drawn) and len(cube)):
        return Proposals((Cluster(1.0, start, extrinsic),), 16), -np.inf
    waveforms = importance.waveforms(cube, beta)
    best = -np.inf
    # So few points cannot show how the extrinsic parameters depend on them, so all pass for the middle one.
    middle = np.zeros_like(cube)
    for share in _INITIAL_BETAS:
        effort = Effort(_INITIAL_DRAWS, 40, share * beta, 2.0, FLOOR * best if best > 0 else -np.inf)
        found = importance.weigh(
            cube,
            middle[:, 0],
            extrinsic.given(middle, importance.extrinsic_priors.prior_share),
            effort,
            False,
            int(rng.integers(2**63)),
            waveforms,
        )
        if not np.isfinite(found.marginal_log_weights).any():
            break
        best = max(best, found.log_likelihood[np.isfinite(found.log_weights)].max())
        weights = softened(found.marginal_log_weights, len(found) / 3)
        extrinsic = ExtrinsicProposal.fit(
            space, middle[: len(found)], found.extrinsic_coordinates, weights, rng, dependent=False
        )
    return Proposals((Cluster(1.0, start, extrinsic),), _FIRST_DRAWS), best
