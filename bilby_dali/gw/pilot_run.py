"""Rough samples of the whole posterior from the default form, which show the peaks that a series misses."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..sampling.posterior import Allowance
from .default_form import build_form
from .form import Form
from .setup import Setup

_ORDER = 3  # The default.
_SAMPLES = 2000  # The fewest that the sampler draws. A peak of 2% gets forty.


class _Unchecked:
    """A form as a likelihood. The caller tests what it finds against its own exact likelihood."""

    def __init__(self, form: Form) -> None:
        self._form = form

    def log_likelihood_ratio_batch(self, samples: Parameters) -> Array:
        overlap, power = self._form.inner_products(samples)
        return overlap.real - power / 2

    def exact_log_likelihood_ratio(self, parameters: Parameters) -> float:
        raise RuntimeError("The search for other modes may not call the exact likelihood.")


def pilot_run(setup: Setup, start: Parameters, search: bool, rng: np.random.Generator) -> Samples:
    """Samples of every free parameter, marginalised ones included.

    Parameters
    ----------
    setup : Setup
    start : dict
        A point near the peak.
    search : bool
        Whether to scan the whole prior, or to grow outward from `start`.
    rng : numpy.random.Generator
    """
    form = build_form(replace(setup, marginalised=frozenset()), _ORDER, rng, start, search).form
    problem = form.problem(_Unchecked(form), setup.priors)
    return problem.prior.as_samples(problem.sample(_SAMPLES, rng, Allowance()).points)
