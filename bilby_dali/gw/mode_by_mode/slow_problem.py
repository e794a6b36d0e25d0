"""A slow waveform model as the `dali` sampler and the correction see it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ...sampling.posterior import Allowance, Posterior
from ...sampling.reach import Ration
from ..waveforms.expected_time import announce_cost
from ..waveforms.time_domain_model import TimeDomainModel
from .expansion import ModeByModeExpansion
from .problem import ModeByModeProblem
from .relative_binning.products import RelativeBinning
from .sampler.importance import calibration_of, effective_goal, final_beta
from .slow_models.journal import Journal
from .slow_models.last_step import FromModel, LastStep
from .slow_models.sampler import CALLS_PER_SAMPLE, SlowSampler
from .slow_models.weights import SlowWeights

_AUDITED_WAVEFORMS = 80  # A fortieth of a run's calls.


class SlowProblem(ModeByModeProblem):
    """A mode-by-mode likelihood whose sampler screens the calls of the model. See `slow_models`.

    A time-domain model's weights end on the whole frequency grid, with polarisations from the harmonics of
    the call that was made, and the check compares those with the generator's. If another model's harmonics
    are not accurate, its weights end with a call of the generator, which leaves nothing to check.
    """

    def __init__(
        self,
        likelihood: Any,
        priors: PriorDict,
        binning: RelativeBinning,
        expansion: ModeByModeExpansion,
        is_accurate: bool,
    ) -> None:
        super().__init__(likelihood, priors, binning, expansion, is_accurate)
        self.audit_ration = Ration(_AUDITED_WAVEFORMS, 0)
        self._journal: Journal | None = None
        self._finished_checkpoint: Path | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_journal": None}  # Worker processes have no use for it.

    def sample(self, count: int, rng: np.random.Generator, allowance: Allowance) -> Posterior:
        """Draw `count` rows."""
        suffices = self._is_accurate or isinstance(self._binning.model, TimeDomainModel)
        return self._sample(count, rng, allowance, is_exact=allowance.may_correct and not suffices)

    def _sample(
        self, count: int, rng: np.random.Generator, allowance: Allowance, is_exact: bool
    ) -> Posterior:
        binning = self._binning
        expansion = self._expansion
        calibration = calibration_of(binning, self.prior.priors)
        step = self._last_step(is_exact)
        exact = step or (self._exact_step if is_exact else None)
        importance = SlowWeights(binning, self._extrinsic_priors, calibration, exact, expansion.spin_core)
        importance.twist_error = expansion.twist_error
        # A run without the step keeps its columns empty, so that a correction can go on in the same journal.
        layout = step or self._last_step(is_exact=True)
        importance.keys += layout.keys if layout else []
        heaviest = expansion.pilot.cube[[np.argmax(expansion.pilot.log_weights)]]
        point = {key: value.item() for key, value in importance.cube.with_any_extrinsic(heaviest).items()}
        announce_cost(
            self._setup, point, CALLS_PER_SAMPLE * effective_goal(count), "Sampling", allowance.npool
        )

        path = allowance.checkpoint if self.digest else None
        self._journal = self._journal or Journal(path, f"{self.digest}:{count}", rng)
        last_beta = final_beta(binning, calibration, expansion.twist_error if exact else 0.0)
        sampler = SlowSampler(
            importance, expansion, expansion.first_beta, last_beta, allowance, self._journal
        )
        found = sampler.draw(count, label=str(is_exact))
        # A run that its budget ended leaves its file for one with a larger budget.
        self._finished_checkpoint = path if found.exact_calls < allowance.max_exact_calls else None

        samples, columns = layout.split(found.samples) if layout else (found.samples, {})
        found = replace(found, samples=samples)
        best_seen = max(sampler.best, expansion.best_seen)
        if not step:
            return self._posterior(found, best_seen, is_exact)
        values = columns.pop("log_likelihood")
        columns |= self._drawn(samples)
        return replace(self._posterior(found, best_seen, is_exact, values), columns=columns)

    def _last_step(self, is_exact: bool) -> LastStep | None:
        """None if the likelihood is not bilby's kind, as in a forecast, or if it would need calls."""
        sums = getattr(self.likelihood, "_marginalisation", None)
        model = self._binning.model
        own = model if isinstance(model, TimeDomainModel) and not is_exact else None
        if sums is None or not (own or is_exact):
            return None
        source = FromModel(self._setup, self.likelihood.get_sky_frame_parameters, own)
        return LastStep(sums, source, self._aligner)

    def finish(self) -> None:
        """Remove the checkpoint, which has had to outlast the check."""
        if self._finished_checkpoint:
            self._finished_checkpoint.unlink(missing_ok=True)
