"""The rounds of a natural build: cover what the scan found with patches, sample, and refit.

The first patches are loose and cover every template that could be near the peak. Their posterior, made
wider than the truth, is the training set of the next ones. That repeats until the posterior stays inside
patches that were accurate enough to place it.
"""

from dataclasses import dataclass

import numpy as np
from bilby.core.utils import logger

from ...checking import seams
from ...checking.reasons import Reason
from ...checking.thresholds import STRAY_SHARE
from ...core.arrays import Array, Parameters
from ...core.processes import Processes, in_parts
from ...core.progress import progress
from ...sampling.smc import temper
from ..parameters.binary import VARIABLES
from ..search.matched_filter import MatchedFilter, Triggers
from ..search.region_sampling import surround
from ..search.scan import FAINT_PEAK, Scan, floor_below
from ..setup import Setup
from ..waveforms.pooled_model import origin_jitter_of
from ..waveforms.training_set import TrainingSet
from .expansion import Evaluator, NaturalExpansion
from .kernel import EXCESS, OVERLAP, POWER
from .patch import Layout
from .patch_tree import MAX_PATCHES, PatchTree, cover
from .pilot_runs import MAX_OUTSIDE, PARTICLES, mirror_images, run_at_other_peak, starting_points, widen
from .secondary_peaks import Candidates, has_rival, near_missed_peak
from .tables import tabulate
from .target import NaturalTarget

# Errors as the signal-to-noise ratio of the difference from the true waveform, which is about that in ln L.
_FINAL_ERROR = 0.15  # Importance weights then keep exp(-0.15^2), or 98%, of the samples.
_PILOT_ERROR = 0.6  # It moves a posterior by less than the widening allows for.
# Without higher modes and with them. Below these, a whole cell of the bank takes many patches.
_LEAST_PILOT_TOLERANCE = (0.006, 0.02)
# Points that fill a cell are about 0.15 rad apart, so the nearest to a peak loses that squared. With higher
# modes, which a score leaves out, the allowance stays the bank's own.
_SIFTING_LOSS = (0.025, 0.056)
_LOUDEST_SIFTED = 600.0  # An SNR of 35, where the posterior becomes smaller than that spacing.
_LEAST_SIFTED = 100  # Points enough to show a region's shape.
MAX_CELLS = 1200  # About as many cells of the bank as `MAX_PATCHES` patches can cover.
MAX_ROUNDS = 8  # Two or three are usual.
MAX_MISSED_PEAKS = 2  # Each round looks for this many, at the cost of a run each, and the next looks again.
# An SNR of 11. Below it tempering is short, and noise peaks would pass for missed ones in most runs.
_LEAST_PEAK_THAT_HIDES = 60.0
_SCORED_SAMPLES = 8  # The best of so many is within about 1 of the peak's score.
_SCORE_ERROR = 1.0  # In ln L. It is small beside the depth to which templates count.
_WAVEFORMS_PER_TASK = 280  # Some 30 ms of work, which repays sending it to another process.
_KEPT_TEMPLATES = 200  # More would make an expansion's file large.


@dataclass(frozen=True)
class Outcome:
    """Where the rounds of a build ended.

    Attributes
    ----------
    points : ndarray
        With those of the `known` waveforms, the region that the final patches must cover.
    known : TrainingSet
    covered : PatchTree
    evaluator : Evaluator
    pilot_samples : dict of ndarray
    is_settled : bool
        Whether the posterior stayed inside the patches.
    is_final : bool
        Whether the patches have the final accuracy.
    """

    points: Array
    known: TrainingSet
    covered: PatchTree
    evaluator: Evaluator
    pilot_samples: Parameters
    is_settled: bool
    is_final: bool


class Builder:
    """The state of a build.

    Attributes
    ----------
    peak : float
        The highest ln L known so far. Until there are samples, it is the best template's score.
    explored : ndarray of bool
        Which cells of the bank have been given patches.
    candidates : Candidates
        The templates that could mark a secondary peak.
    """

    def __init__(
        self,
        matched: MatchedFilter,
        setup: Setup,
        scan: Scan,
        order: int,
        rng: np.random.Generator,
        workers: Processes,
    ) -> None:
        self.matched = matched
        self.setup = setup
        self.scan = scan
        self.order = order
        self.rng = rng
        self.waveforms = matched.waveforms
        self.workers = workers
        self.parameter_map = self.waveforms.parameter_map
        best = int(np.argmax(scan.triggers.scores))
        self.best = self.waveforms.training_set(scan.points[best : best + 1])
        self.snrs = scan.triggers.snrs[best]
        self.peak = float(scan.triggers.scores[best])
        self._sifting_loss = _SIFTING_LOSS[len(self.waveforms.modes) > 1]
        # How far the posterior's own score is below its ln L.
        self.shortfall = 0.0
        self.explored = np.zeros(len(scan.points), dtype=bool)
        self.candidates = Candidates(scan.points[:0], np.empty(0))

    @property
    def snr(self) -> float:
        """The signal's, or 6 if that is more. It sets every tolerance."""
        return float(np.sqrt(2 * max(self.peak, np.sum(self.snrs**2) / 2, 18)))

    @property
    def floor(self) -> float:
        """The least score of a template that could hold posterior mass."""
        return floor_below(self.peak) - self.shortfall

    @property
    def covers_whole_prior(self) -> bool:
        """Whether all of the prior counts, so that a pilot run would not narrow it."""
        return self.peak <= FAINT_PEAK or not self.parameter_map.intrinsic_keys

    def first_region(self) -> tuple[Array, TrainingSet]:
        """The points, and the known waveforms, that the first patches cover."""
        points, known = self._unexplored()
        return points, TrainingSet.join([self.best, known])

    def change_model(self, matched: MatchedFilter, points: Array) -> None:
        """Go on with a model whose calls see to their own processes. The best `points` come first."""
        self.matched = matched
        self.waveforms = matched.waveforms
        self.workers = Processes(matched, 1)
        self.best = self.waveforms.training_set(points[:_SCORED_SAMPLES])[:1]
        if not len(self.best):
            raise ValueError(
                "The waveform fails near the signal. Check the priors and the waveform arguments."
            )

    def settle(self, points: Array, known: TrainingSet, is_final: bool) -> Outcome:
        """Cover a region, sample, and cover again, until the posterior stays inside the patches."""
        tolerance = max(_PILOT_ERROR / self.snr, _LEAST_PILOT_TOLERANCE[len(self.waveforms.modes) > 1])
        pilot_samples: Parameters | None = None
        settled = False
        fitted = 0
        for _ in range(MAX_ROUNDS):
            tolerance = _FINAL_ERROR / self.snr if is_final else tolerance
            covered, evaluator = self._expand(points, known, max(self.order, 3), tolerance)
            target = NaturalTarget(self.parameter_map, evaluator, self.snrs)
            runs, pilot_samples, finer = self._sample(target, evaluator, covered, pilot_samples)
            self.candidates = self.candidates.superseded(
                self._holds(evaluator, self.candidates.points), finer
            )
            self._rescore_candidates(evaluator)
            # Together, the runs would all drain into the peak that these rough patches happen to favour.
            wide = np.concatenate([widen(target, run, self.rng) for run in runs])
            outside = float(np.mean(target.excess(wide) > 0))
            # Tempering hardly widens a posterior that the prior shapes, so its own samples count too.
            strays = float(np.mean(target.excess(runs[0]) > 0))
            is_inside = outside < MAX_OUTSIDE and strays < STRAY_SHARE / 2
            fresh, sifted = self._unexplored()
            missed = self.candidates.points[self.candidates.ceilings > self.floor]
            missed = missed[~self._holds(evaluator, missed)]
            has_grown = len(fresh) or not self._holds(evaluator, sifted.points).all()
            # The final patches take in what a pilot round missed. After a final round, only another can.
            has_grown = has_grown or (is_final and self._misses_rival(evaluator))
            wide_points = self.parameter_map.prior.as_points(target.to_parameters(wide, self.rng))
            points = np.concatenate([wide_points, missed, fresh])
            known = TrainingSet.join([covered.training_set[finer.ceilings > self.floor], sifted])
            logger.debug(f"DALI: {len(covered.fits)} patches, peak {self.peak:.1f}, {outside:.1%} outside.")
            if is_inside and not has_grown and tolerance * self.snr < 1.5 * _PILOT_ERROR:
                settled = True
                break
            tolerance = _PILOT_ERROR / self.snr
            fitted += len(covered.fits)
            if fitted > 1.5 * MAX_PATCHES:
                break
        assert pilot_samples is not None
        return Outcome(points, known, covered, evaluator, pilot_samples, settled, is_final)

    def finish(self, state: Outcome) -> NaturalExpansion:
        """The expansion at the final accuracy and order."""
        covered = state.covered
        evaluator = state.evaluator
        if not state.is_final or self.order < 3:
            covered, evaluator = self._expand(state.points, state.known, self.order, _FINAL_ERROR / self.snr)
        return self._finish(covered, evaluator, state.pilot_samples, state.is_settled)

    def _sample(
        self, target: NaturalTarget, evaluator: Evaluator, covered: PatchTree, earlier: Parameters | None
    ) -> tuple[list[Array], Parameters, Candidates]:
        """Each run in the target's coordinates, samples by name with the best first, and new candidates."""
        keys = self.parameter_map.prior.keys
        templates = covered.training_set
        triggers = self._score(covered.training_set)
        if earlier is None:
            rough = starting_points(target, keys, templates.points, triggers, self.rng)
        else:
            rough = target.from_parameters(earlier)
        posterior = temper(target, rough, PARTICLES, self.rng).points
        runs = [posterior]
        for attempt in range(MAX_MISSED_PEAKS + 1):
            log_likelihood = target.evaluate(posterior)[1]
            samples = target.to_parameters(posterior[np.argsort(-log_likelihood)], self.rng)
            peak_score = self._measure_peak(evaluator, samples)
            finer = Candidates.among(templates.points, triggers.scores, peak_score)
            if attempt == MAX_MISSED_PEAKS or self.peak < _LEAST_PEAK_THAT_HIDES or not len(target.intrinsic):
                break
            # Over the many stages to a loud peak, its particles can crowd out another's by chance.
            # So good templates that are far from every sample get a run of their own.
            described = self.waveforms.features(self.parameter_map.prior.as_points(samples))
            depth = peak_score - self.floor + self._sifting_loss * self.peak
            lost = near_missed_peak(
                templates.features, peak_score - triggers.scores, depth, described, self.rng
            )
            if lost.sum() < 2:
                break
            rough = starting_points(target, keys, templates.points[lost], triggers[lost], self.rng)
            error = self.snr * max(fit.error for fit in covered.fits)
            if (other := run_at_other_peak(target, rough, posterior, error, self.rng)) is None:
                break
            # These samples only guide later runs, which weigh the peaks afresh. So each gets a good share.
            posterior = self.rng.permutation(np.concatenate([posterior, other[::2]]))[:PARTICLES]
            runs.append(other)
        could_hide = self.peak >= _LEAST_PEAK_THAT_HIDES
        if could_hide and len(images := mirror_images(target, self.parameter_map, samples)):
            runs.append(images)
            posterior = self.rng.permutation(np.concatenate([posterior, images]))[:PARTICLES]
            samples = target.to_parameters(posterior[np.argsort(-target.evaluate(posterior)[1])], self.rng)
        return runs, samples, finer

    @property
    def _score_error(self) -> float:
        return 2 * _SCORE_ERROR / self.snr**2

    def _score(self, training_set: TrainingSet) -> Triggers:
        return self.matched(training_set, self._score_error)

    def _measure_peak(self, evaluator: Evaluator, pilot_samples: Parameters) -> float:
        """Note the posterior's greatest ln L, and return the score that its true waveforms reach."""
        out = evaluator(self.parameter_map.columns(pilot_samples))
        self.peak = float(np.max(out[OVERLAP] - out[POWER] / 2))
        best = self.parameter_map.prior.as_points(pilot_samples)[:_SCORED_SAMPLES]
        templates = self.waveforms.training_set(best)
        score = float(self._score(templates if len(templates) else self.best).scores.max())
        # A score above ln L is not held against the candidates, whose detectors may agree better.
        self.shortfall = max(self.peak - score, 0.0)
        return min(score, self.peak)

    def _rescore_candidates(self, evaluator: Evaluator) -> None:
        """Judge those that a cover has missed by their own waveforms. Any whose waveform fails drops out."""
        missed = (self.candidates.ceilings > self.floor) & ~self._holds(evaluator, self.candidates.points)
        if missed.any():
            templates, triggers = self.matched.filter_points(
                self.candidates.points[missed], self._score_error
            )
            found = self._as_candidates(templates, triggers.scores)
            self.candidates = self.candidates.superseded(missed, found)

    def _as_candidates(self, training_set: TrainingSet, scores: Array) -> Candidates:
        return Candidates(training_set.points, scores / (1 - self._sifting_loss))

    def _holds(self, evaluator: Evaluator, points: Array) -> Array:
        """Whether each point lies where a patch is trusted."""
        return self._excess(evaluator, points) == 0

    def _excess(self, evaluator: Evaluator, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        return evaluator(self.parameter_map.columns(self.parameter_map.prior.as_samples(points)))[EXCESS]

    def _misses_rival(self, evaluator: Evaluator) -> bool:
        excess = self._excess(evaluator, self.candidates.points)
        return has_rival(self.candidates.ceilings + self.shortfall, excess, self.peak)

    def _unexplored(self) -> tuple[Array, TrainingSet]:
        """What needs a patch, in the cells that could hold posterior mass and have had none yet.

        That is either points all over those cells, or the waveforms at those of them that score well.
        """
        ceilings = self.scan.ceilings
        nothing = (self.scan.points[:0], self.best[:0])
        ranked = np.argsort(-ceilings)[:MAX_CELLS]
        wanted = ranked[(ceilings[ranked] > self.floor) & ~self.explored[ranked]]
        if not len(wanted):
            return nothing
        spacing = float(self.scan.spacings[wanted].max())
        is_first = not self.explored.any()
        self.explored[wanted] = True
        count = (500 if is_first else 100) + int(60 * len(wanted) * spacing**2)
        anchors = self.scan.points[wanted]
        around = surround(anchors, 0.9 * spacing, count, self.scan.mass_slabs, self.waveforms, self.rng)
        points = np.concatenate([anchors, around])
        if not FAINT_PEAK < self.peak < _LOUDEST_SIFTED or len(self.scan.points) == 1:
            # A patch can hold a cell's template and not its peak, so every point is a candidate.
            self.candidates = Candidates.join(
                [self.candidates, Candidates(points, np.full(len(points), ceilings[wanted[0]]))]
            )
            return points, nothing[1]
        # A waveform's score costs far less than its share of a patch.
        # Those of similar mass share a pass over the data.
        points = points[np.argsort(self.waveforms.features(points)[:, VARIABLES])]
        tasks = [(part, self._score_error) for part in in_parts(points, _WAVEFORMS_PER_TASK)]
        parts, triggers = zip(*self.workers.map(MatchedFilter.filter_points, tasks), strict=True)
        training_set = TrainingSet.join(parts)
        scores = Triggers.join(triggers).scores
        found = self._as_candidates(training_set, scores)
        self.candidates = Candidates.join([self.candidates, found])
        if is_first:
            self.peak = max(self.peak, float(scores.max()))
            least = min(self.floor, np.sort(found.ceilings)[-min(_LEAST_SIFTED, len(found))])
            return nothing[0], training_set[found.ceilings >= least]
        # Those that only their allowance lifts above the floor join the next cover, as candidates.
        return nothing[0], training_set[scores > self.floor]

    def _expand(
        self, points: Array, known: TrainingSet, order: int, tolerance: float
    ) -> tuple[PatchTree, Evaluator]:
        is_final = tolerance <= _FINAL_ERROR / self.snr
        points, known = seams.PATCH_REGION((points, known), waveforms=self.waveforms, is_final=is_final)
        covered = cover(points, known, order, tolerance, self.rng, self.workers)
        modes = self.waveforms.modes
        orders = np.ascontiguousarray(modes[:, 1], dtype=np.int64)
        loudest = int(np.argmax(self.snrs))
        layout = Layout(covered.planes, covered.children, orders, self.waveforms.angular, loudest)
        patches = tuple(
            tabulate(fit, self.matched, self.best, self.snr)
            for fit in progress(covered.fits, "Summing the data")
        )
        return covered, Evaluator(layout, patches, self.setup.network)

    def _finish(
        self, covered: PatchTree, evaluator: Evaluator, pilot_samples: Parameters, settled: bool
    ) -> NaturalExpansion:
        failure_reasons = []
        if not settled:
            failure_reasons.append(Reason.BUILD_UNSETTLED())
        if not self.scan.is_complete:
            failure_reasons.append(Reason.SCAN_INCOMPLETE())
        if np.any((self.scan.ceilings > self.floor) & ~self.explored) or covered.is_exhausted:
            failure_reasons.append(Reason.SIGNAL_TOO_WEAK())
        prior = self.parameter_map.prior
        candidates = self.candidates.best(_KEPT_TEMPLATES, self._holds(evaluator, self.candidates.points))
        return NaturalExpansion(
            evaluator.layout,
            evaluator.patches,
            self.snrs,
            self.snr * float(np.median([fit.error for fit in covered.fits])),
            tuple(prior.keys),
            prior.as_points(pilot_samples),
            candidates.points,
            candidates.ceilings + self.shortfall,
            tuple(failure_reasons),
            origin_jitter_of(self.waveforms.model),
        )
