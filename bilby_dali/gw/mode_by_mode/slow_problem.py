"""A slow waveform model as the `dali` sampler and the correction see it."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...core.arrays import Array, Parameters, Samples
from ...sampling.posterior import Allowance, Posterior
from ...sampling.problem import Problem
from ...sampling.reach import Ration
from ..setup import Setup
from ..waveforms.expected_time import announce_cost
from ..waveforms.time_domain_model import TimeDomainModel
from .expansion import ModeByModeExpansion
from .guards import lost_mirror
from .problem import CORRECTION, ModeByModeProblem
from .relative_binning.products import RelativeBinning
from .sampler.importance import calibration_of, effective_goal, final_beta
from .slow_models.journal import Journal
from .slow_models.sampler import CALLS_PER_SAMPLE, SlowSampler
from .slow_models.weights import SlowWeights

_AUDITED_WAVEFORMS = 80  # A fortieth of a run's calls.
_MARGINALISED = "marginalised ln L"


class _FromHarmonics:
    """Stands in for the waveform generator, with the harmonics that a time-domain model has just made."""

    def __init__(self, model: TimeDomainModel, generator: Any) -> None:
        self._model = model
        self.sampling_frequency = generator.sampling_frequency
        self.duration = generator.duration

    def frequency_domain_strain(self, parameters: Parameters) -> dict[str, Array] | None:
        return self._model.polarisations(parameters)


class _LastStep:
    """An `ExactStep` that also gives each sample's marginalised ln L, while its waveform is at hand."""

    def __init__(self, setup: Setup, whole: Problem, marginalised: Problem | None, aligner: Any) -> None:
        self.keys = [_MARGINALISED] if marginalised else []
        self._setup = setup
        self._whole = whole
        self._marginalised = marginalised
        self._aligner = aligner

    def __call__(self, samples: Samples) -> tuple[Samples, Array, Array | float]:
        log_ratio: Array | float = 0.0
        if self._aligner:
            samples, log_ratio = self._aligner(samples)
        values = self._whole.exact(self._whole.prior.as_points(samples))
        if self._marginalised:
            points = self._setup.reported(samples, self._marginalised.prior)
            samples = samples | {_MARGINALISED: self._marginalised.exact(points)}
        return samples, values, log_ratio


class SlowProblem(ModeByModeProblem):
    """A mode-by-mode likelihood whose sampler screens the calls of the model. See `slow_models`.

    Each sample's weight ends with bilby's likelihood on the whole frequency grid. A time-domain model's
    polarisations come from the harmonics of the call that was made, and the check compares them with the
    generator's. Any other model needs a call of the generator, which leaves nothing to check.
    """

    def __init__(
        self, likelihood: Any, priors: PriorDict, binning: RelativeBinning, expansion: ModeByModeExpansion
    ) -> None:
        super().__init__(likelihood, priors, binning, expansion, is_accurate=False)
        self.audit_ration = Ration(_AUDITED_WAVEFORMS, 0)
        self._journal: Journal | None = None
        self._finished_checkpoint: Path | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_journal": None}  # Worker processes have no use for it.

    def sample(self, count: int, rng: np.random.Generator, allowance: Allowance) -> Posterior:
        """Draw `count` rows."""
        has_modes = isinstance(self._binning.model, TimeDomainModel)
        return self._sample(count, rng, allowance, is_exact=allowance.may_correct and not has_modes)

    def _sample(
        self, count: int, rng: np.random.Generator, allowance: Allowance, is_exact: bool
    ) -> Posterior:
        binning = self._binning
        expansion = self._expansion
        calibration = calibration_of(binning, self.prior.priors)
        step = self._last_step(is_exact)
        importance = SlowWeights(binning, self._extrinsic_priors, calibration, step)
        importance.keys += step.keys if step else []
        heaviest = expansion.pilot.cube[[np.argmax(expansion.pilot.log_weights)]]
        point = {key: value.item() for key, value in importance.cube.with_any_extrinsic(heaviest).items()}
        announce_cost(
            self._setup, point, CALLS_PER_SAMPLE * effective_goal(count), "Sampling", allowance.npool
        )

        path = allowance.checkpoint if self.digest else None
        self._journal = self._journal or Journal(path, f"{self.digest}:{count}", rng)
        last_beta = final_beta(binning, calibration, expansion.twist_error if step else 0.0)
        sampler = SlowSampler(
            importance, expansion, expansion.first_beta, last_beta, allowance, self._journal
        )
        found = sampler.draw(count, label=str(is_exact))
        # A run that its budget ended leaves its file for one with a larger budget.
        self._finished_checkpoint = path if found.exact_calls < allowance.max_exact_calls else None

        values = found.samples.pop(_MARGINALISED, found.log_likelihood)
        points = self._setup.reported(found.samples, self.prior)
        if self._marginalised and not step:
            values = self._marginalised_values(points, is_exact)
        return Posterior(
            points,
            values,
            found.log_evidence,
            found.log_evidence_err,
            found.effective_size,
            failure_reasons=(*found.failure_reasons, *lost_mirror(binning, found.samples)),
            exact_calls=found.exact_calls,
            correction=CORRECTION if is_exact else "",
            compared=(found.approximate[:300], found.log_likelihood[:300]) if is_exact else None,
        )

    def _last_step(self, is_exact: bool) -> _LastStep | None:
        model = self._binning.model
        problems = [self._whole, Problem(self.likelihood, self.prior)]
        if not is_exact:
            if not isinstance(model, TimeDomainModel):
                return None
            problems = [Problem(copy.copy(problem.likelihood), problem.prior) for problem in problems]
            for problem in problems:
                problem.likelihood.waveform_generator = _FromHarmonics(model, self._setup.generator)
        return _LastStep(self._setup, problems[0], problems[1] if self._marginalised else None, self._aligner)

    def finish(self) -> None:
        """Remove the checkpoint, which has had to outlast the check."""
        if self._finished_checkpoint:
            self._finished_checkpoint.unlink(missing_ok=True)
