"""From the scan's aligned-spin templates to the precessing posterior, by a ladder of temperatures.

The precessing peak can lie far from the aligned one, and beat it by tens in ln L. A sampler that starts at
the aligned peak then settles there, efficiently. So the likelihood is first raised to a power at which the
signal is barely audible and its posterior holds both, and that power grows rung by rung.
"""

from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....core.processes import Processes
from ....core.progress import progress
from ....sampling.cube_proposal import CubeProposal
from ....sampling.weighted_fits import softened
from ..extrinsic.marginalisation import Effort
from ..extrinsic.proposal import ExtrinsicProposal
from .cube import IntrinsicCube
from .proposals import Cluster, Proposals
from .rounds import RESAMPLED, History, effective_size, run_round
from .weights import ImportanceWeights

#: The ln L that the best template has on the first rung: an SNR of 7.7. Below that it dissolves into the
#: noise.
FIRST_PEAK = 30.0
# On the way up, a view counts only if it has this share of the best ln L. The prior's volume would win
# otherwise.
_FLOOR = 0.3
# These were tuned on injections with wide precession cones. An easy rung is followed by a longer step.
_SHORT_STEP = 1.6
_LONG_STEP = 2.2
_EASY = 0.2
_MOST_REPEATS = 6
# The binaries of a round, and the effective number that a rung needs: a constant, and one for each
# coordinate.
_DRAWN = (120, 55)
_ENOUGH = (10, 9)
_FIRST_DRAWS = 200
_REMEMBERED = 0.1  # The share of a rung's draws that the one before keeps.
_OPENING_BINARIES = 40
_OPENING_DRAWS = 1200
_OPENING_POWERS = (0.12, 0.12, 0.3, 0.6, 1.0)


def roulette_margin(beta: float, higher_snr_squared: float) -> float:
    """How far (2, 2) alone can misjudge a view, if the other modes have this squared SNR."""
    return 2.0 + 1.5 * float(np.sqrt(beta * higher_snr_squared))


def fit_templates(templates: Array, cube: IntrinsicCube, rng: np.random.Generator) -> CubeProposal:
    """A density a little wider than these points of the cube."""
    return CubeProposal.fit(
        templates, np.full(len(templates), 1 / len(templates)), cube.periodic, rng
    ).widened(1.2)


class Tempering:
    """The state of a climb.

    Parameters
    ----------
    start : CubeProposal
        A fit to the templates that suit the first rung.
    arrivals : ndarray
        The times at which they peak in the loudest detector, in s.
    peak : float
        The best template's ln L.
    rng : numpy.random.Generator

    Attributes
    ----------
    history : History
        The last few rounds.
    best : float
        The highest ln L that the latest climb met.
    is_sampled : bool
        Whether the latest rung was well sampled.
    """

    def __init__(self, start: CubeProposal, arrivals: Array, peak: float, rng: np.random.Generator) -> None:
        self._start = start
        self._arrivals = arrivals
        self._beta = FIRST_PEAK / peak
        self._rng = rng
        self.history = History()
        self.best = -np.inf
        self.is_sampled = False

    def advance_to(
        self, importance: ImportanceWeights, top: float, higher_snr_squared: float, npool: int
    ) -> None:
        """Go on up to the power `top`. The modes other than (2, 2) have about this squared SNR."""
        if self.history.rounds:
            self._step(top, _LONG_STEP)
            self.best = -np.inf  # It was another model's.
        else:
            self._beta = min(self._beta, top)
            self._proposals, self.best = _open(importance, self._start, self._arrivals, self._beta, self._rng)
        with Processes(importance, npool) as workers, progress(None, "Climbing to the signal (rungs)") as bar:
            while True:
                bar.total = bar.n + _stages(self._beta, top)
                was_easy = self._sample_stage(importance, workers, self._beta == top, higher_snr_squared)
                bar.update()
                if self._beta == top:
                    return
                self._step(top, _LONG_STEP if was_easy else _SHORT_STEP)

    def _step(self, top: float, longest: float) -> None:
        # The rungs that are left share the rest of the way evenly.
        steps = np.ceil(np.log(top / self._beta) / np.log(longest))
        self._beta = top if steps <= 1 else self._beta * (top / self._beta) ** (1 / steps)

    def _sample_stage(
        self, importance: ImportanceWeights, workers: Processes, is_top: bool, higher_snr_squared: float
    ) -> bool:
        """Draw and refit until the rung is well sampled. Returns whether that was easy."""
        beta = self._beta
        size = importance.cube.size
        rng = self._rng
        for repeats in range(1 + _MOST_REPEATS * (1 + is_top)):
            floor = -np.inf if is_top or self.best <= 0 else _FLOOR * self.best
            proposals = self._proposals
            effort = Effort(
                proposals.draws, RESAMPLED, beta, roulette_margin(beta, higher_snr_squared), floor
            )
            count = int((_DRAWN[0] + _DRAWN[1] * size) * 1.3**repeats * len(proposals.clusters) ** 0.7)
            latest = run_round(importance, workers, proposals, count, effort, False, rng, lambda _: None)
            if not latest.effective:
                raise ValueError(
                    "The waveform fails, or the likelihood is zero, at every draw. Check the priors."
                )
            self.history.add(latest, proposals)
            self.history.keep_last(max(3, repeats + 2))
            self.best = max(
                self.best, latest.weighted.log_likelihood[np.isfinite(latest.weighted.log_weights)].max()
            )
            pilot = self.history.pilot(rng)
            fitted = Proposals.fit(pilot, importance.cube, importance.extrinsic_priors, rng)
            self._proposals = replace(fitted, defensive=proposals.as_defensive(_REMEMBERED))
            self.is_sampled = effective_size(pilot.log_weights) >= _ENOUGH[0] + _ENOUGH[1] * size
            if self.is_sampled:
                break
        return not repeats and latest.effective > _EASY * count


def _stages(beta: float, top: float) -> int:
    return 1 + int(np.ceil(np.log(top / beta) / np.log(_SHORT_STEP)))


def _open(
    importance: ImportanceWeights, start: CubeProposal, arrivals: Array, beta: float, rng: np.random.Generator
) -> tuple[Proposals, float]:
    """Proposals for the first rung, and the best ln L met. It anneals a few binaries' views."""
    space = importance.extrinsic_priors.space
    extrinsic = ExtrinsicProposal.broad(space, arrivals, importance.cube.size)
    cube = start.draw(50 * _OPENING_BINARIES, rng)
    cube = cube[importance.is_allowed(cube)][:_OPENING_BINARIES]
    if not (len(space.drawn) and len(cube)):
        return Proposals((Cluster(1.0, start, extrinsic),), 16), -np.inf
    waves = importance.waves(cube)
    best = -np.inf
    # So few binaries cannot show how the view depends on them, so they all pass for the middle one.
    middle = np.zeros_like(cube)
    for share in _OPENING_POWERS:
        effort = Effort(_OPENING_DRAWS, 40, share * beta, 2.0, _FLOOR * best if best > 0 else -np.inf)
        found = importance.weigh(
            cube,
            middle[:, 0],
            extrinsic.given(middle, importance.extrinsic_priors.prior_share),
            effort,
            False,
            int(rng.integers(2**63)),
            waves,
        )
        if not np.isfinite(found.marginal_log_weights).any():
            break
        best = max(best, found.log_likelihood.max())
        weights = softened(found.marginal_log_weights, len(found) / 3)
        extrinsic = ExtrinsicProposal.fit(
            space, middle[: len(found)], found.extrinsic_coordinates, weights, rng, dependent=False
        )
    return Proposals((Cluster(1.0, start, extrinsic),), _FIRST_DRAWS), best
