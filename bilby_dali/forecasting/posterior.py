"""A source's posterior samples under each method, checked against the exact likelihood."""

from functools import partial
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict

from ..checking.correction import Policy, sample_and_check
from ..core.arrays import Array, Parameters, Samples
from ..core.box import free_names
from ..core.model_warnings import warnings_shown_once
from ..gw.default_form import build_form
from ..gw.form import Form
from ..gw.pilot_run import pilot_run
from ..gw.setup import Setup
from ..gw.taylor.form import TaylorForm
from ..sampling.problem import Problem
from .fisher import expand
from .settings import Settings
from .signal import SparseSignal
from .snapshots import snapshot_model

_NATURAL_ORDER = 3


class _Likelihood:
    """A `form` of a signal whose optimal SNR is `snr`, and its exact twin. They agree at the truth."""

    def __init__(self, signal: SparseSignal, form: Form, snr: float) -> None:
        self._signal = signal
        self._form = form
        self._peak = snr**2 / 2

    def log_likelihood_ratio_batch(self, samples: Parameters) -> Array:
        overlap, power = self._form.inner_products(samples)
        return overlap.real - power / 2

    def exact_log_likelihood_ratio(self, parameters: Parameters) -> float:
        return self._signal.log_likelihood(parameters) + self._peak


def _standing_still(signal: SparseSignal, priors: PriorDict) -> tuple[Setup, float]:
    """The set-up of the signal in detectors that stand still, and its optimal SNR there."""
    still = SparseSignal(snapshot_model(signal), signal.truth)
    setup = Setup(still.observation, signal.model.waveform.generator(*signal.frequencies[[0, -1]]), priors)
    return setup, still.snr


def _pilot_run(signal: SparseSignal, priors: PriorDict, rng: np.random.Generator) -> Samples:
    return pilot_run(_standing_still(signal, priors)[0], signal.truth, False, rng)


@warnings_shown_once()
def sample_source(
    signal: SparseSignal, priors: PriorDict, settings: Settings, rng: np.random.Generator
) -> tuple[Samples, dict[str, Any]]:
    """Samples of the free parameters, and the report of their check.

    Parameters
    ----------
    signal : SparseSignal
    priors : PriorDict
    settings : Settings
    rng : numpy.random.Generator
    """
    policy = Policy(settings.correct or False, max_exact_calls=settings.max_exact_calls)

    def sample(problem: Problem) -> tuple[Array, dict[str, Any]]:
        problem.fall_back = "Narrow the priors, or fix a parameter."
        posterior, report = sample_and_check(problem, settings.nsamples, policy, rng)
        return posterior.points, report

    if settings.method == "natural":
        setup, snr = _standing_still(signal, priors)
        form = build_form(setup, _NATURAL_ORDER, rng, signal.truth, search=False).form
        problem = form.problem(_Likelihood(signal, form, snr), priors)
        points, report = sample(problem)
        return problem.prior.as_samples(points), report
    # The signal is linear in the inverse distance, so that the series is exact along it.
    usual = [name.replace("luminosity", "inverse_luminosity") for name in free_names(priors)]
    expansion = expand(signal, priors, settings.method, settings.coordinates or usual)
    series = TaylorForm(expansion, {}, pilot_run=partial(_pilot_run, signal, priors))
    in_series = series.problem(_Likelihood(signal, series, signal.snr), priors)
    # A forecast has no evidence, and exact copies in phase and polarisation change no other parameter.
    in_series.restores_copies = True
    points, report = sample(in_series)
    return in_series.prior.as_samples(in_series.with_copies(points, rng)), report
