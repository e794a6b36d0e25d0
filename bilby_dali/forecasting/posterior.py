"""A source's posterior samples under each method, checked against the exact likelihood."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.box import free_names
from ..gw.natural.build import build_natural
from ..gw.natural.form import NaturalForm
from ..gw.natural.network import Network
from ..gw.natural.parameters import ParameterMap
from ..gw.natural.problem import NaturalProblem
from ..sampling.correction import Policy, check_and_correct
from ..sampling.posterior import draw_posterior
from ..sampling.problem import Problem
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
        return self._form.draw_guide(count, rng)


def _natural_problem(signal: SparseSignal, priors: Any, rng: np.random.Generator) -> Problem:
    """The natural form of the signal in detectors that stand still."""
    still = SparseSignal(snapshot_model(signal), signal.truth)
    observation = still.observation
    generator = signal.model.waveform.generator(*signal.frequencies[[0, -1]])
    parameter_map = ParameterMap(generator, priors)
    network = Network.of(observation.interferometers, parameter_map.reference_time)
    built = build_natural(
        observation, generator, parameter_map, network, _NATURAL_ORDER, rng, signal.truth, search=False
    )
    form = NaturalForm(built.expansion, parameter_map, network)
    problem = NaturalProblem(_Likelihood(signal, form, still.snr), priors, form, observation, generator)
    if parameter_map.precesses:
        problem.always_correct = "The polynomial leaves out precession."
    return problem


def sample_source(
    signal: SparseSignal, priors: Any, settings: Settings, rng: np.random.Generator
) -> tuple[Samples, dict[str, Any]]:
    """Samples of the free parameters, and the report of their check."""
    if settings.method == "natural":
        problem = _natural_problem(signal, priors, rng)
    else:
        # The signal is linear in the inverse distance, so that the series is exact along it.
        usual = [name.replace("luminosity", "inverse_luminosity") for name in free_names(priors)]
        expansion = expand(signal, priors, settings.method, settings.coordinates or usual)
        problem = Problem(_Likelihood(signal, expansion, signal.snr), priors)
    problem.fall_back = "Narrow the priors, fix a parameter, or choose a waveform with aligned spins."
    posterior = draw_posterior(problem, settings.nsamples, rng)
    policy = Policy(settings.correct or False, max_exact_calls=settings.max_exact_calls)
    posterior, report = check_and_correct(problem, posterior, policy, rng)
    return problem.prior.as_samples(posterior.points), report
