"""The mode-by-mode form as the `dali` sampler and the correction see it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...checking.reasons import Reason
from ...checking.thresholds import CHECKED, SECOND_LOOKS
from ...core.arrays import Array, Samples
from ...core.processes import Processes, in_parts
from ...core.user_pool import Parallelism
from ...sampling.posterior import Allowance, Posterior
from ...sampling.priors import VectorPrior, copy_priors
from ...sampling.problem import Problem
from ...sampling.reach import Ration, filled_in
from ..derived.draws import PARAMETERS
from ..waveforms.alignment import Aligner
from ..waveforms.selection import twist_errors
from ..waveforms.twisted_model import PROPOSAL
from .detector_products import ModeByModeProducts
from .expansion import ModeByModeExpansion
from .extrinsic.priors import ExtrinsicPriors
from .guards import lost_mirror, lost_peak
from .relative_binning.products import RelativeBinning
from .sampler import reach
from .sampler.importance import Draws, calibration_of, sample
from .sampler.weights import ImportanceWeights

_CORRECTION = "importance sampling"
# Even a short run makes 3000 waveforms. Far from the signal `approximate` calls the exact likelihood, which
# the audit can afford only on short data.
_AUDITED_WAVEFORMS = 160
_AUDITED_LIKELIHOODS = 140
_COMPARED_WAVEFORMS = 20 + SECOND_LOOKS
_COMPARED_LONG_WAVEFORMS = 5 + SECOND_LOOKS
_SHORT_DATA = 5000  # Frequencies.
_CHUNK = 400  # Samples in a task. Fewer cost more in Python, and more are shared out unevenly.


class ModeByModeProblem(Problem):
    """A likelihood in the mode-by-mode form, which has its own sampler.

    Marginalising saves it nothing, so it samples every parameter and then drops the marginalised ones.
    `priors` are those that are sampled, with any marginalised parameter fixed.
    """

    has_costly_calls = True

    def __init__(
        self,
        likelihood: Any,
        priors: PriorDict,
        binning: RelativeBinning,
        expansion: ModeByModeExpansion,
        is_accurate: bool,
    ) -> None:
        self._setup = setup = binning.setup
        super().__init__(likelihood, VectorPrior(priors, setup.parameter_map.with_distances))
        self._binning = binning
        self._expansion = expansion
        self._is_accurate = is_accurate
        self._marginalised = setup.marginalised - {"calibration"}
        is_cheap = is_accurate and len(setup.observation.frequencies) < _SHORT_DATA
        self.audit_ration = Ration(_AUDITED_WAVEFORMS, _AUDITED_LIKELIHOODS, compared=_COMPARED_WAVEFORMS)
        if not is_cheap:
            self.audit_ration = Ration(_AUDITED_WAVEFORMS, 0, compared=_COMPARED_LONG_WAVEFORMS * is_accurate)

    def sample(self, count: int, rng: np.random.Generator, allowance: Allowance) -> Posterior:
        """Draw `count` rows. A model that is not a pure twist is corrected on the way, if that is allowed."""
        return self._sample(count, rng, allowance, allowance.may_correct and not self._is_accurate)

    def sample_exact(
        self, start: Posterior, count: int, rng: np.random.Generator, allowance: Allowance
    ) -> Posterior:
        """The same sampler, with a call of the exact likelihood in each weight."""
        return self._sample(count, rng, allowance, True)

    def _sample(
        self, count: int, rng: np.random.Generator, allowance: Allowance, is_exact: bool
    ) -> Posterior:
        found = sample(self._importance(is_exact), self._expansion, count, rng, allowance, self.digest)
        return self._posterior(found, self._expansion.best_seen, is_exact, npool=allowance.npool)

    def _posterior(
        self,
        found: Draws,
        best_seen: float,
        is_exact: bool,
        values: Array | None = None,
        npool: Parallelism = 1,
    ) -> Posterior:
        """The draws as rows of the sampled priors. `values` are their marginalised ln L, if known."""
        points = self._setup.reported(found.samples, self.prior)
        reasons = [*found.failure_reasons, *lost_peak(best_seen, found.approximate)]
        reasons += lost_mirror(self._binning, found.samples)
        if values is None and self._marginalised and not (is_exact or self._is_accurate):
            # The form has no values here, and the check would compare bilby's with themselves.
            reasons.append(Reason.INEXACT(diagnosis="its harmonics only approximate this model"))
        columns: Samples = {}
        if values is None and self._marginalised:
            columns = self._marginalised_columns(points, is_exact, npool)
            values = columns.pop("log_likelihood")
        if columns:
            columns |= self._drawn(found.samples)
        return Posterior(
            points,
            found.log_likelihood if values is None else values,
            found.log_evidence,
            found.log_evidence_err,
            found.effective_size,
            failure_reasons=tuple(reasons),
            exact_calls=found.exact_calls,
            correction=_CORRECTION if is_exact else "",
            compared=(found.approximate[:CHECKED], found.log_likelihood[:CHECKED]) if is_exact else None,
            columns=columns,
        )

    def _drawn(self, samples: Samples) -> Samples:
        """The marginalised parameters among whole `samples`."""
        return {PARAMETERS[name]: samples[PARAMETERS[name]] for name in sorted(self._marginalised)}

    def _marginalised_columns(self, points: Array, is_exact: bool, npool: Parallelism) -> Samples:
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        tasks = [(part, is_exact) for part in in_parts(distinct, _CHUNK)]
        with Processes(self, npool) as workers:
            parts = list(workers.map(ModeByModeProblem._log_likelihoods, tasks))
        return {key: np.concatenate([part[key] for part in parts])[places] for key in parts[0]}

    def _log_likelihoods(self, points: Array, is_exact: bool) -> Samples:
        """The marginalised ln L. Each detector's comes with it, if that saves the derived parameters work."""
        sums = getattr(self.likelihood, "_marginalisation", None)
        if is_exact or not (self._is_accurate and sums and sums.covers("time")) or sums.covers("calibration"):
            return {"log_likelihood": self.exact(points) if is_exact else self.approximate(points)}
        fixed = {key: np.full(len(points), value) for key, value in self.prior.fixed.items()}
        samples = fixed | self.prior.as_samples(points)
        source = ModeByModeProducts(self._binning)
        found = sums.sums(source, source.waveforms(samples), samples, each_detector=True)
        values = found.network.copy()
        if (is_unresolved := np.isnan(values)).any():
            values[is_unresolved] = self.approximate(points[is_unresolved])
        names = [f"{ifo.name}_log_likelihood" for ifo in self._setup.observation.interferometers]
        each = np.where(is_unresolved, np.nan, found.detectors.T)
        return {"log_likelihood": values} | dict(zip(names, each, strict=True))

    def _importance(self, is_exact: bool) -> ImportanceWeights:
        calibration = calibration_of(self._binning, self.prior.priors)
        exact_step = self._exact_step if is_exact else None
        return ImportanceWeights(
            self._binning, self._extrinsic_priors, calibration, exact_step, self._expansion.spin_core
        )

    @cached_property
    def _audited(self) -> ImportanceWeights:
        """The sampler's own weights, without the last steps."""
        return ImportanceWeights(self._binning, self._extrinsic_priors, spin_core=self._expansion.spin_core)

    @cached_property
    def _extrinsic_priors(self) -> ExtrinsicPriors:
        setup = self._setup
        expansion = self._expansion
        return ExtrinsicPriors(setup.parameter_map, setup.network, expansion.snrs, expansion.arrival_window)

    def log_prior_as_drawn(self, points: Array) -> Array:
        """See `Problem`."""
        samples = filled_in(self.prior.as_samples(points), self._setup.parameter_map.prior)
        is_drawn = reach.can_draw(self._audited, samples)
        return np.where(is_drawn, self.prior.log_density(points), -np.inf)

    def has_weight(self, points: Array, rng: np.random.Generator) -> Array:
        """See `Problem`. Each row costs a waveform at the nodes."""
        parameter_map = self._setup.parameter_map
        samples = filled_in(self.prior.as_samples(points), parameter_map.prior)
        # A loud signal's summary data hold only the times near its own.
        times = (
            samples.get(parameter_map.time_key, parameter_map.reference_time) - parameter_map.reference_time
        )
        times = np.clip(times, *self._expansion.arrival_window)
        return reach.has_weight(self._audited, samples, times, rng)

    def waveform_errors(self, points: Array) -> tuple[Array, float]:
        """See `Problem`."""
        setup = self._setup
        resolution = self._binning.resolution
        samples = filled_in(self.prior.as_samples(points), setup.parameter_map.prior)
        band = slice(*np.searchsorted(setup.observation.frequencies, resolution.nodes[[0, -1]]))
        errors = twist_errors(
            setup, setup.observation.within(band), self._binning.model, samples, resolution.nodes
        )
        return errors, resolution.snr

    @cached_property
    def _whole(self) -> Problem:
        """The exact likelihood with time, phase and distance as parameters."""
        likelihood = copy.copy(self.likelihood)
        priors = copy_priors(self.prior.priors)
        for name in self._marginalised:
            setattr(likelihood, f"{name}_marginalization", False)
        priors.pop("time_jitter", None)
        priors.update(self._setup.parameter_map.prior.priors)
        return Problem(likelihood, VectorPrior(priors, self._setup.parameter_map.with_distances))

    @cached_property
    def _aligner(self) -> Aligner | None:
        return Aligner(self._setup) if self._expansion.origin == PROPOSAL else None

    def _exact_step(self, samples: Samples) -> tuple[Samples, Array, Array | float]:
        log_ratio: Array | float = 0.0
        if self._aligner:
            samples, log_ratio = self._aligner(samples)
        return samples, self._whole.exact(self._whole.prior.as_points(samples)), log_ratio

    def failure_reasons(self, points: Array) -> tuple[list[str], int]:
        """What the build says against itself."""
        return list(self._expansion.failure_reasons), 0
