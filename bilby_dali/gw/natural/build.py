"""Builds the natural expansion: scan the prior, cover what the scan finds, sample, and refit.

The first patches are loose and cover every template that could be near the peak. Their posterior, made
wider than the truth, is the stencil of the next ones. That repeats until the posterior stays inside
patches that were accurate enough to place it.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.core.utils import logger

from ...core.arrays import Array, Parameters
from ...sampling.moves import advance, tuned_moves
from ...sampling.smc import temper
from ...sampling.weights import resample
from ..observation import Observation
from .clouds import surround
from .cover import MAX_PATCHES, Cover, cover
from .expansion import Evaluator, NaturalExpansion
from .filtering import MatchedFilter, Triggers
from .form import NaturalForm
from .harmonics import angular_table
from .kernel import OVERLAP, POWER, Layout
from .network import Network
from .parameters import ParameterMap
from .scan import Scan, refine, scan_point, scan_prior
from .stencil import Stencil, Waveforms
from .tables import tabulate
from .target import NaturalTarget

# Errors as the signal-to-noise ratio of the difference from the true waveform, which is about that in ln L.
_FINAL_ERROR = 0.15
_SCOUTING_ERROR = 0.6
_LEAST_SCOUTING_TOLERANCE = 0.006
_DEPTH = 11.0  # How far below the peak, in ln L, a template still counts.
_FAINT_PEAK = 32.0  # Below this ln L, noise from all over the prior shares the posterior.
_MAX_ANCHORS = 1200
_STENCIL_POWER, _LEAST_STENCIL_POWER = 0.4, 0.15
_PARTICLES = 1000
_MAX_ROUNDS = 8
_PROBES = 400


@dataclass(frozen=True)
class Built:
    """An expansion, and what only its build knows.

    Attributes
    ----------
    expansion : NaturalExpansion
    search_time : float
        CPU seconds of the scan.
    start_was_wrong : bool
        Whether the given point turned out to be far from the signal.
    """

    expansion: NaturalExpansion
    search_time: float
    start_was_wrong: bool


def build_natural(
    observation: Observation,
    generator: Any,
    parameter_map: ParameterMap,
    network: Network,
    order: int,
    rng: np.random.Generator,
    start: Parameters | None = None,
    search: bool = True,
    over_phase: bool = False,
) -> Built:
    """Build the natural form.

    Parameters
    ----------
    observation : Observation
    generator : bilby.gw.WaveformGenerator
    parameter_map : ParameterMap
    network : Network
    order : int
    rng : numpy.random.Generator
    start : dict, optional
        A point near the peak. Intrinsic parameters that it leaves out take their priors' medians.
    search : bool
        Whether to scan the whole prior. Without it, the patches grow outward from `start`.
    over_phase : bool
        Whether the likelihood will marginalise phase, which higher modes forbid.
    """
    began = time.process_time()
    waveforms = Waveforms(observation, generator, parameter_map)
    if over_phase and len(waveforms.modes) > 1:
        raise NotImplementedError(
            "This waveform has higher modes, for which bilby's phase marginalisation is wrong. "
            "Set phase_marginalization=False, which costs the dali sampler nothing."
        )
    matched = MatchedFilter(waveforms, network)
    row = None
    if start is not None:
        row = parameter_map.survey[:1].copy()
        for key in parameter_map.intrinsic_keys:
            index = parameter_map.prior.keys.index(key)
            row[0, index] = start.get(key, np.median(parameter_map.survey[:, index]))
    if search or row is None:
        scan = scan_prior(matched, row, rng)
        scan = refine(scan, _floor(scan.triggers.scores.max()), matched, rng)
    else:
        scan = scan_point(matched, row, rng)
    searched = time.process_time()
    expansion = _Builder(matched, network, scan, order, rng).run()
    peak = scan.triggers.scores.max()
    stated = start is not None and set(parameter_map.intrinsic_keys) <= set(start)
    wrong = (
        row is not None
        and stated
        and peak > _FAINT_PEAK
        and matched(waveforms.stencil(row)).scores[0] < peak / 2
    )
    return Built(expansion, searched - began, bool(wrong))


def _floor(peak: float) -> float:
    """The least score of a point that could hold posterior mass."""
    return peak - _DEPTH if peak > _FAINT_PEAK else -np.inf


class _Builder:
    def __init__(
        self, matched: MatchedFilter, network: Network, scan: Scan, order: int, rng: np.random.Generator
    ) -> None:
        self.matched, self.network, self.scan, self.order, self.rng = matched, network, scan, order, rng
        self.waveforms = matched.waveforms
        self.parameter_map = self.waveforms.parameter_map
        best = int(np.argmax(scan.triggers.scores))
        self.best = self.waveforms.stencil(scan.points[best : best + 1])
        self.snrs = scan.triggers.snrs[best]
        self.peak = float(scan.triggers.scores[best])
        self.explored = np.zeros(len(scan.points), dtype=bool)

    @property
    def snr(self) -> float:
        return float(np.sqrt(2 * max(self.peak, np.sum(self.snrs**2) / 2, 18)))

    @property
    def floor(self) -> float:
        return _floor(self.peak)

    def run(self) -> NaturalExpansion:
        points, known = self._unexplored(), self.best
        tolerance = max(_SCOUTING_ERROR / self.snr, _LEAST_SCOUTING_TOLERANCE)
        # When all of the prior counts, a posterior would not narrow the stencil.
        is_final = self.peak <= _FAINT_PEAK or not self.parameter_map.intrinsic_keys
        guide: Parameters | None = None
        settled, fitted = False, 0
        for _ in range(_MAX_ROUNDS):
            tolerance = _FINAL_ERROR / self.snr if is_final else tolerance
            covered, evaluator = self._expand(points, known, max(self.order, 3), tolerance)
            target = NaturalTarget(self.parameter_map, evaluator, self.snrs)
            triggers = self.matched(covered.stencil)
            scouted = covered.stencil.points, triggers.scores
            rough = (
                self._from_triggers(target, covered, triggers)
                if guide is None
                else target.from_parameters(guide)
            )
            posterior = temper(target, rough, _PARTICLES, self.rng).points
            log_likelihood = target.evaluate(posterior)[1]
            guide = target.to_parameters(posterior[np.argsort(-log_likelihood)], self.rng)
            out = evaluator(self.parameter_map.columns(guide))
            self.peak = float(np.max(out[OVERLAP] - out[POWER] / 2))
            wide = self._widen(target, posterior)
            outside = float(np.mean(target.excess(wide) > 0))
            fresh = self._unexplored()
            wide_points = self.parameter_map.prior.as_points(target.to_parameters(wide, self.rng))
            templates = self.scan.points[self.explored & (self.scan.triggers.scores > self.floor)]
            points = np.concatenate([wide_points, templates, fresh])
            known = covered.stencil[triggers.scores > self.floor]
            logger.debug(f"DALI: {len(covered.fits)} patches, peak {self.peak:.1f}, {outside:.1%} outside.")
            if outside < 0.03 and not len(fresh) and tolerance * self.snr < 1.5 * _SCOUTING_ERROR:
                settled = True
                break
            tolerance = _SCOUTING_ERROR / self.snr
            fitted += len(covered.fits)
            if fitted > 1.5 * MAX_PATCHES:
                break
        assert guide is not None
        if not is_final or self.order < 3:
            covered, evaluator = self._expand(points, known, self.order, _FINAL_ERROR / self.snr)
        expansion = self._finish(covered, evaluator, guide, settled, scouted)
        rivals = NaturalForm(expansion, self.parameter_map, self.network).rivals()
        if len(rivals) and not expansion.doubts:
            # A stencil can skip a corner of its region. One more cover, dense there, usually takes it in.
            near = surround(
                rivals, 2 / self.snr, 100 + len(rivals), self.scan.atlas, self.waveforms, self.rng
            )
            points = np.concatenate([rivals, near])
            covered, evaluator = self._expand(points, covered.stencil, self.order, _FINAL_ERROR / self.snr)
            expansion = self._finish(covered, evaluator, guide, settled, scouted)
        return expansion

    def _unexplored(self) -> Array:
        """Points about the templates that could hold posterior mass and have had no patch yet."""
        ceilings = self.scan.ceilings
        ranked = np.argsort(-ceilings)[:_MAX_ANCHORS]
        wanted = ranked[(ceilings[ranked] > self.floor) & ~self.explored[ranked]]
        if not len(wanted):
            return self.scan.points[:0]
        self.explored[wanted] = True
        spacing = float(self.scan.spacings[wanted].max())
        count = 500 + int(60 * len(wanted) * spacing**2)
        anchors = self.scan.points[wanted]
        around = surround(anchors, 0.9 * spacing, count, self.scan.atlas, self.waveforms, self.rng)
        return np.concatenate([anchors, around])

    def _expand(self, points: Array, known: Stencil, order: int, tolerance: float) -> tuple[Cover, Evaluator]:
        covered = cover(points, known, self.waveforms, order, tolerance, self.rng)
        modes = self.waveforms.modes
        orders, loudest = np.ascontiguousarray(modes[:, 1], dtype=np.int64), int(np.argmax(self.snrs))
        layout = Layout(covered.planes, covered.children, orders, angular_table(modes), loudest)
        patches = tuple(tabulate(fit, self.matched, self.best, self.snr) for fit in covered.fits)
        return covered, Evaluator(layout, patches, self.network)

    def _from_triggers(self, target: NaturalTarget, covered: Cover, triggers: Triggers) -> Array:
        scores = triggers.scores
        # However loud the signal, enough templates must keep weight to show the region's shape.
        scale = max(2.0, (scores.max() - np.sort(scores)[-min(60, len(scores))]) / 1.5)
        chosen = resample(scores / scale, _PARTICLES, self.rng)
        times = triggers.times[chosen, np.argmax(self.snrs)]
        return target.from_triggers(
            covered.stencil.points[chosen], times, np.sqrt(2 * scores[chosen]), self.rng
        )

    def _widen(self, target: NaturalTarget, posterior: Array) -> Array:
        """Spread the intrinsic parameters under a tempered likelihood.

        The others stay put. Tempering them too would let a weak signal dissolve into the noise.
        """
        if not len(target.intrinsic):
            return posterior
        power = _STENCIL_POWER
        if self.parameter_map.precesses:
            # The exact posterior then reaches where aligned spins fit poorly, the more so the louder it is.
            power = max(power * _FAINT_PEAK / max(self.peak, _FAINT_PEAK), _LEAST_STENCIL_POWER)

        def log_density(points: Array) -> Array:
            log_prior, log_likelihood = target.evaluate(points)
            return power * (log_prior + log_likelihood)

        wide, density = posterior.copy(), log_density(posterior)
        for _ in range(2):
            draw, step = tuned_moves(target, wide, self.rng, [target.intrinsic])
            advance(wide, density, log_density, [draw, step, step, step] * 2, self.rng)
        return wide

    def _finish(
        self,
        covered: Cover,
        evaluator: Evaluator,
        guide: Parameters,
        settled: bool,
        scouted: tuple[Array, Array],
    ) -> NaturalExpansion:
        doubts = []
        if not settled:
            doubts.append("the posterior was still growing out of the patches when the build stopped")
        if not self.scan.is_complete:
            doubts.append("the priors on masses and spins are too wide to scan in full")
        if (
            np.any((self.scan.ceilings > self.floor) & ~self.explored)
            or len(evaluator.patches) >= MAX_PATCHES
        ):
            doubts.append("the signal is too weak, for priors this wide, to cover all of its posterior")
        prior = self.parameter_map.prior
        # The bank's templates span the prior, and the stencil's come closer to each peak.
        points = np.concatenate([self.scan.points, scouted[0]])
        scores = np.concatenate([self.scan.triggers.scores, scouted[1]])
        probes = np.argsort(-scores)[:_PROBES]
        return NaturalExpansion(
            evaluator.layout,
            evaluator.patches,
            self.snrs,
            self.snr * float(np.median([fit.error for fit in covered.fits])),
            tuple(prior.keys),
            prior.as_points(guide),
            points[probes],
            scores[probes],
            tuple(doubts),
        )
