"""Builds the mode-by-mode form: scan with aligned spins, temper to the posterior, and fit nodes to it."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...checking.reasons import Reason
from ...core.arrays import Array, Parameters, Samples
from ...sampling.weighted_fits import softened
from ...sampling.weights import resample
from ..form import Built
from ..search.matched_filter import MatchedFilter
from ..search.region_sampling import surround
from ..search.scan import FAINT_PEAK, Scan, search
from ..setup import Setup
from ..waveforms.generators import has_tides, is_time_domain
from ..waveforms.lal_limits import require_safe_priors
from ..waveforms.protocol import SLOW, WaveformModel
from ..waveforms.selection import (
    can_line_up,
    choose_model,
    has_free_time_and_phase,
    is_accurate,
    is_named,
    origins,
    quick_waveforms,
    twist_error,
    without_silent_edge,
)
from ..waveforms.training_set import Waveforms
from ..waveforms.twist.intrinsic import read_points
from ..waveforms.twisted_model import PROPOSAL, has_costly_angles
from .expansion import ModeByModeExpansion
from .extrinsic.priors import ExtrinsicPriors
from .form import ModeByModeForm
from .relative_binning.products import RelativeBinning
from .relative_binning.reference_waveform import ReferenceWaveform
from .relative_binning.resolution import resolve
from .sampler.cube import IntrinsicCube
from .sampler.importance import WEAK_PEAK, calibration_of, final_beta
from .sampler.rounds import Round
from .sampler.tempering import FIRST_PEAK, Tempering, dominant_beta, fit_templates
from .sampler.weights import ImportanceWeights
from .slow_models.disagreement import highest_safe_beta

_DEPTH = 8.0  # How far below the best, in the first stage's ln L, a template is still given a start.
_MOST_ANCHORS = 600
_CLOUD = 700
# A faint signal shares its posterior with the noise in every cell of the bank. The draws from the prior, a
# few hundred, cannot visit more cells than this.
MOST_NOISE_CELLS = 1200
_TRIALS = 30  # Waveforms enough to show the hardest tenth.
_TEMPERING_SLACK = 8.0  # Tempering only proposes, and mostly at a lower SNR, so its nodes may be coarser.
_SLOW_SLACK = 2.0  # A slow model's weights end on the whole frequency grid, which mends what the nodes miss.
# Up to this ln L, an SNR of 16, a quick model's precession serves tempering in place of a costly one's.
_QUICK_PEAK = 130.0
# In s: about a loud signal, how far draws look, and the sums reach
_NEAR_TRIGGER = 0.03
_LONGEST_TABLE = 0.6


def build_mode_by_mode(
    setup: Setup, rng: np.random.Generator, start: Parameters | None, whole: bool
) -> Built:
    """Build the mode-by-mode form. The arguments are those of `build_form`."""
    began = time.process_time()
    parameter_map = setup.parameter_map
    require_safe_priors(setup.generator, parameter_map.prior, parameter_map.converted)
    # The search only proposes, so it takes the quickest model that has the right inspiral.
    if is_time_domain(setup.generator) or (is_named(setup) and not has_tides(parameter_map)):
        waveforms = quick_waveforms(setup, has_higher_modes=False)
    else:
        waveforms = Waveforms(setup.observation, setup.generator, parameter_map)
    matched = MatchedFilter(waveforms, setup.network)
    scan, start_was_wrong = search(matched, start, whole, rng, setup.npool)
    first = _first_stage(matched, scan, rng)
    searched = time.process_time()
    expansion, best = _Builder(setup, matched, first, rng).run(start or {})
    reasons = [] if scan.is_complete else [Reason.SCAN_INCOMPLETE()]
    if scan.triggers.scores.max() <= FAINT_PEAK and len(scan.points) > MOST_NOISE_CELLS:
        reasons.append(Reason.SIGNAL_TOO_WEAK())
    expansion = replace(expansion, failure_reasons=(*reasons, *expansion.failure_reasons))
    return Built(ModeByModeForm(expansion, setup), best, searched - began, start_was_wrong)


@dataclass(frozen=True)
class _FirstStage:
    """Templates as `cube` points that follow the first stage; the best one's arrival in s, SNRs and phase."""

    cube: Array
    arrivals: Array
    snrs: Array
    reference: ReferenceWaveform


def _first_stage(matched: MatchedFilter, scan: Scan, rng: np.random.Generator) -> _FirstStage:
    waveforms = matched.waveforms
    peak = scan.triggers.scores.max()
    cube = IntrinsicCube(waveforms.parameter_map)
    power = min(FIRST_PEAK / peak, 1)
    ranked = np.argsort(-scan.ceilings)[:_MOST_ANCHORS]
    anchors = ranked[scan.ceilings[ranked] > peak - _DEPTH / power]
    points = scan.points[anchors]
    if waveforms.parameter_map.intrinsic_keys:
        radius = max(0.9 * scan.spacings[anchors].max(), 0.5)
        seeds = points[resample(power * scan.triggers.scores[anchors] / 2, len(anchors), rng)]
        points = np.concatenate([points, surround(seeds, radius, _CLOUD, scan.mass_slabs, waveforms, rng)])
    templates = waveforms.training_set(points)
    triggers = matched(templates)
    best = int(np.argmax(triggers.scores))
    chosen = resample(np.log(softened(power * triggers.scores, 200) + 1e-300), 1000, rng)
    found = cube.from_parameters(waveforms.parameter_map.prior.as_samples(templates.points[chosen]))
    found[:, cube.unseen] = rng.random((len(found), len(cube.unseen)))
    reference = ReferenceWaveform(templates.features[best], templates.remainder[best], waveforms.nodes)
    loudest = int(np.argmax(triggers.snrs[best]))
    # Each template's time counts from its own merger, and the sampler's from the best one's.
    return _FirstStage(found, triggers.times[[best], loudest], triggers.snrs[best], reference)


class _Builder:
    def __init__(
        self, setup: Setup, matched: MatchedFilter, first: _FirstStage, rng: np.random.Generator
    ) -> None:
        self.setup = setup
        self.first = first
        self.rng = rng
        self.map = setup.parameter_map
        self.cube = IntrinsicCube(self.map)
        trial = {key: value.item() for key, value in self.cube.with_any_extrinsic(first.cube[:1]).items()}
        self.observation = without_silent_edge(matched.waveforms.observation, setup, trial)
        self.peak = float(first.snrs @ first.snrs / 2)
        self.arrivals = self.arrival_window = np.array([-1.0, 1.0]) * matched.half_window
        if self.peak > WEAK_PEAK:
            self.arrival_window = first.arrivals[0] + np.array([-1, 1]) * _NEAR_TRIGGER
            self.arrivals = np.clip(self.arrivals, *first.arrivals[0] + np.array([-1, 1]) * _LONGEST_TABLE)
        self.extrinsic_priors = ExtrinsicPriors(self.map, setup.network, first.snrs, self.arrival_window)

    def run(self, given: Parameters) -> tuple[ModeByModeExpansion, dict[str, float]]:
        setup = self.setup
        trials = self.cube.with_any_extrinsic(self.first.cube[:_TRIALS])
        origin, model, error = choose_model(setup, self.observation, trials, origins(setup))
        setup.require_sound_marginalisation(len(model.harmonics.modes))
        start = fit_templates(self.first.cube, self.cube, self.rng)
        tempering = Tempering(start, self.first.arrivals, self.peak, self.rng)
        is_slow = model.cost >= SLOW or not is_accurate(error, np.sqrt(2 * max(self.peak, 18)))
        by_proposal = is_slow and is_named(setup) and has_free_time_and_phase(self.map)
        tempered = self._temper(tempering, model, trials, by_proposal)

        trials, best, peak = self._samples(tempering.history.rounds[-1])
        slack = _SLOW_SLACK if is_slow else 1.0
        binning, higher_snr_squared = self._binning(model, trials, peak, slack)
        # The sampler's own values are held to this, so another model's do not count.
        is_another_model = by_proposal and origin != PROPOSAL
        best_seen = -np.inf if is_another_model else tempering.best
        if set(self.map.prior.keys) <= set(given):
            scoring = binning if is_another_model else tempered.binning
            best_seen = np.fmax(best_seen, scoring.log_likelihood(given).item())
        reasons = [] if tempering.is_sampled else [Reason.LADDER_UNSETTLED()]
        if origin == PROPOSAL and not can_line_up(self.map):
            reasons.append(Reason.UNALIGNED_STAND_IN())
        if np.isfinite(error):
            error = twist_error(setup, self.observation, model, trials, binning.resolution.nodes)
        first_beta = np.nan
        if is_slow:
            own = ImportanceWeights(binning, self.extrinsic_priors)
            first_beta = highest_safe_beta(tempered, own, tempering.stages, trials, self.rng)
        expansion = ModeByModeExpansion(
            origin,
            model.harmonics.modes,
            np.reshape(getattr(model, "paired", ()), (-1, 2)).astype(int),
            error,
            self.first.snrs,
            self.arrival_window,
            higher_snr_squared,
            float(best_seen),
            self.first.cube,
            tuple(reasons),
            self.first.reference,
            binning.resolution,
            tempering.stages[first_beta] if is_slow else tempering.history.pilot(self.rng),
            first_beta,
        )
        return expansion, best

    def _temper(
        self, tempering: Tempering, model: WaveformModel, trials: Samples, by_proposal: bool
    ) -> ImportanceWeights:
        """Temper to the end, with `model` or the proposal approximant. Returns the last stage's weights."""
        setup = self.setup
        models = [model]
        if by_proposal or has_costly_angles(setup.generator):
            models = [choose_model(setup, self.observation, trials, [PROPOSAL])[1], *models[by_proposal:]]
        for stage_model in models:
            binning, higher_snr_squared = self._binning(stage_model, trials, self.peak, _TEMPERING_SLACK)
            importance = ImportanceWeights(binning, self.extrinsic_priors)
            last_beta = final_beta(binning, calibration_of(binning, setup.priors))
            if stage_model is not models[-1]:
                last_beta = min(_QUICK_PEAK / self.peak, last_beta)
            if not by_proposal:  # Or any stage may have to guide a slow model.
                importance.dominant_beta = dominant_beta(last_beta, higher_snr_squared)
            tempering.advance_to(importance, last_beta, higher_snr_squared, setup.npool)
        return importance

    def _binning(
        self, model: WaveformModel, trials: Samples, peak: float, slack: float = 1.0
    ) -> tuple[RelativeBinning, float]:
        """The model at nodes that suit the `trials`, and about the squared SNR of its higher modes."""
        intrinsic = read_points(self.map, trials, model.reference_frequency)[0]
        snr = np.sqrt(2 * max(peak, 18))
        reference = self.first.reference
        resolution, share = resolve(self.observation, model, reference, intrinsic, self.arrivals, snr, slack)
        return RelativeBinning(self.setup, model, reference, resolution), share * snr**2

    def _samples(self, last: Round) -> tuple[Samples, dict[str, float], float]:
        """A few samples of a round, its best one, and the ln L there."""
        weighted = last.weighted
        prior = self.map.prior
        rows = resample(np.log(softened(weighted.totals, 2 * _TRIALS) + 1e-300), _TRIALS, self.rng)
        trials = weighted.points[rows, np.argmax(weighted.log_weights[rows], axis=1)]
        values = np.where(np.isfinite(weighted.log_weights), weighted.log_likelihood, -np.inf)
        best = weighted.points[np.unravel_index(np.argmax(values), values.shape)]
        return (
            prior.as_samples(trials),
            dict(zip(prior.keys, best.tolist(), strict=True)),
            float(values.max()),
        )
