"""A source's posterior samples under each method, checked against the exact likelihood."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.box import free_names
from ..gw.natural.build import build_natural
from ..gw.natural.form import NaturalForm
from ..gw.natural.network import Network
from ..gw.natural.parameters import ParameterMap
from ..gw.natural.precession import Aligner
from ..sampling.correction import Policy, Posterior, check_and_correct
from ..sampling.posterior import sample_posterior
from ..sampling.problem import Problem
from ..sampling.target import Target
from .fisher import expand
from .settings import Settings
from .signal import SparseSignal
from .snapshots import snapshot_model

_NATURAL_ORDER = 3


class _Likelihood:
    """A `form` of a signal whose optimal SNR is `snr`, and its exact twin. Both are zero at the truth."""

    def __init__(self, signal: SparseSignal, form: Any, snr: float) -> None:
        self.exact_log_likelihood, self._form, self._peak = signal.log_likelihood, form, snr**2 / 2

    def log_likelihood_batch(self, samples: Parameters) -> Array:
        overlap, power = self._form.inner_products(samples)
        return overlap.real - power / 2 - self._peak

    def draw_guide(self, count: int, rng: np.random.Generator) -> Parameters:
        return self._form.guide if isinstance(self._form, NaturalForm) else self._form.draw_guide(count, rng)


class _NaturalProblem(Problem):
    """The natural form of the signal in detectors that stand still."""

    def __init__(self, signal: SparseSignal, priors: Any, rng: np.random.Generator) -> None:
        still = SparseSignal(snapshot_model(signal), signal.truth)
        observation = still.observation
        generator = signal.model.waveform.generator(*signal.frequencies[[0, -1]])
        parameter_map = ParameterMap(generator, priors)
        network = Network.of(observation.interferometers, parameter_map.reference_time)
        built = build_natural(
            observation, generator, parameter_map, network, _NATURAL_ORDER, rng, signal.truth, search=False
        )
        self._form = NaturalForm(built.expansion, parameter_map, network)
        super().__init__(_Likelihood(signal, self._form, still.snr), priors)
        self.transports = parameter_map.precesses
        if self.transports:
            self.always_correct = "The polynomial leaves out precession."
            self._aligner = Aligner(observation, generator, parameter_map, network)

    def target(self, complete: bool = False) -> Target:
        return self._form.target(complete)

    def transport(self, points: Array) -> tuple[Array, Array | float]:
        return self._aligner(self.prior, points) if self.transports else (points, 0.0)

    def doubts(self, points: Array) -> tuple[list[str], int]:
        return self._form.doubts(self.prior.fixed | self.prior.as_samples(points)), 0


def sample_source(
    signal: SparseSignal, priors: Any, settings: Settings, rng: np.random.Generator
) -> tuple[Samples, dict[str, Any]]:
    """Samples of the free parameters, and the report of their check."""
    problem: Problem
    if settings.method == "natural":
        problem = _NaturalProblem(signal, priors, rng)
    else:
        # The signal is linear in the inverse distance, so that the series is exact along it.
        usual = [name.replace("luminosity", "inverse_luminosity") for name in free_names(priors)]
        expansion = expand(signal, priors, settings.method, settings.coordinates or usual)
        problem = Problem(_Likelihood(signal, expansion, signal.snr), priors)
    samples, found = sample_posterior(problem, settings.nsamples, rng)
    points = problem.reported(samples)
    values = problem.approximate(problem.prior.as_samples(points))
    evidence = found.log_evidence, found.log_evidence_err
    posterior = Posterior(points, values, *evidence, found.effective_size, None, found.doubts)
    policy = Policy(settings.correct or False, max_exact_calls=settings.max_exact_calls)
    posterior, report = check_and_correct(problem, posterior, policy, rng)
    return problem.prior.as_samples(posterior.points), report
