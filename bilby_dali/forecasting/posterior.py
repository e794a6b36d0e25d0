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
from ..gw.taylor.expansion import TaylorExpansion
from ..sampling.correction import Policy, Posterior, check_and_correct
from ..sampling.posterior import sample_posterior
from ..sampling.priors import VectorPrior
from ..sampling.problem import Problem
from ..sampling.target import Target
from .fisher import expand
from .reaiming import settle_sky
from .settings import Settings
from .signal import SparseSignal
from .snapshots import snapshot_model

_NATURAL_ORDER = 3


class _ForecastProblem(Problem):
    """Both likelihoods are relative to the truth's, and the exact one has the Earth's rotation."""

    def __init__(self, signal: SparseSignal, prior: VectorPrior, form: Any, snr: float) -> None:
        self.prior, self.timings, self.is_ratio = prior, {}, False
        self._signal, self._form, self._peak = signal, form, snr**2 / 2

    def approximate(self, samples: Parameters) -> Array:
        overlap, power = self._form.inner_products({**self.prior.fixed, **samples})
        return overlap.real - power / 2 - self._peak

    def exact(self, point: Parameters) -> float:
        return self._signal.log_likelihood({**self.prior.fixed, **point})

    def settled(self, points: Array, rng: np.random.Generator) -> Array:
        """The sampler's points, after any further mixing."""
        return points


class _TaylorProblem(_ForecastProblem):
    def __init__(self, signal: SparseSignal, priors: Any, expansion: TaylorExpansion) -> None:
        super().__init__(signal, VectorPrior(priors), expansion, signal.snr)

    def guide(self, rng: np.random.Generator) -> Parameters:
        return self._form.draw_guide(2000, rng)


class _NaturalProblem(_ForecastProblem):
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
        form = NaturalForm(built.expansion, parameter_map, network)
        super().__init__(signal, parameter_map.prior, form, still.snr)
        self._unsettled: list[str] = []
        self.transports = parameter_map.precesses
        if self.transports:
            self.always_correct = "The polynomial leaves out precession."
            self._aligner = Aligner(observation, generator, parameter_map, network)

    def target(self, complete: bool = False) -> Target:
        return self._form.target(complete)

    def guide(self, rng: np.random.Generator) -> Parameters:
        return self._form.guide

    def transport(self, points: Array) -> tuple[Array, Array | float]:
        return self._aligner(self.prior, points) if self.transports else (points, 0.0)

    def doubts(self, points: Array) -> tuple[list[str], int]:
        return self._form.doubts(self.prior.fixed | self.prior.as_samples(points)) + self._unsettled, 0

    def settled(self, points: Array, rng: np.random.Generator) -> Array:
        observation, time = self._signal.observation, self._signal.truth["geocent_time"]
        points, is_settled = settle_sky(
            points,
            self.prior,
            lambda rows: self.approximate(self.prior.as_samples(rows)),
            Network.of(observation.interferometers, time),
            time,
            np.sqrt(np.sum(observation.weights * np.abs(observation.strain) ** 2, axis=1)),
            rng,
        )
        self._unsettled = [] if is_settled else ["the weights of the sky's modes were still changing"]
        return points


def sample_source(
    signal: SparseSignal, priors: Any, settings: Settings, rng: np.random.Generator
) -> tuple[Samples, dict[str, Any]]:
    """Samples of the free parameters, and the report of their check."""
    problem: _ForecastProblem
    if settings.method == "natural":
        problem = _NaturalProblem(signal, priors, rng)
    else:
        # The signal is linear in the inverse distance, so that the series is exact along it.
        usual = [name.replace("luminosity", "inverse_luminosity") for name in free_names(priors)]
        expansion = expand(signal, priors, settings.method, settings.coordinates or usual)
        problem = _TaylorProblem(signal, priors, expansion)
    samples, found = sample_posterior(problem, settings.nsamples, rng)
    points = problem.settled(problem.reported(samples), rng)
    values = problem.approximate(problem.prior.as_samples(points))
    posterior = Posterior(
        points, values, found.log_evidence, found.log_evidence_err, found.effective_size, None
    )
    assert settings.correct is not None
    policy = Policy(settings.correct, max_exact_calls=settings.max_exact_calls)
    posterior, report = check_and_correct(problem, posterior, policy, rng)
    return problem.prior.as_samples(posterior.points), report
