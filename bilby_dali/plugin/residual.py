"""Gives the test of the residual the exact signals that it needs, from as few waveforms as possible."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from bilby.core.utils import random

from ..checking.residual import Signals, residual_reasons
from ..core.arrays import Array
from ..sampling.posterior import Posterior
from ..sampling.priors import VectorPrior

# Waveforms that measure how far excess power could move the posterior. They give that to 20%.
_DRAWN = 12


def data_faults(likelihood: Any, prior: VectorPrior, posterior: Posterior) -> list[str]:
    """What the residual says against the data. Clean data cost one waveform.

    Parameters
    ----------
    likelihood : DALIGravitationalWaveTransient
    prior : VectorPrior
        Names the columns of the posterior's points.
    posterior : Posterior
    """
    marginalised = likelihood.marginalized_parameters
    drawn_already = {name: posterior.columns[name] for name in marginalised if name in posterior.columns}

    def signals_at(row: int) -> Signals | None:
        sample = prior.fixed | dict(zip(prior.keys, posterior.points[row].tolist(), strict=True))
        if len(drawn_already) == len(marginalised):
            sample |= {name: float(column[row]) for name, column in drawn_already.items()}
        elif likelihood.waveform_generator.frequency_domain_strain(sample) is not None:
            sample = likelihood.generate_posterior_sample_from_marginalized_likelihood(sample)
        sample |= likelihood.get_sky_frame_parameters(sample)
        polarisations = likelihood.waveform_generator.frequency_domain_strain(sample)
        if polarisations is None:
            return None
        return {
            ifo.name: _signal(likelihood, ifo, polarisations, sample) for ifo in likelihood.interferometers
        }

    def draw_others() -> list[Signals]:
        rows = np.linspace(0, len(posterior.points) - 1, _DRAWN).astype(int)
        drawn = list(filter(None, map(signals_at, rows)))
        return drawn if len(drawn) > 1 else [*drawn, best, best]

    with _private_generator():
        # The model can fail at a sample of the approximation.
        ranked = np.argsort(-posterior.log_likelihood)[:_DRAWN]
        best = next(filter(None, map(signals_at, ranked)), {})
        return residual_reasons(likelihood.interferometers, best, draw_others) if best else []


def _signal(likelihood: Any, interferometer: Any, polarisations: Any, sample: dict[str, Any]) -> Array:
    signal = interferometer.get_detector_response(polarisations, sample)
    if "recalib_index" in sample:
        curves = likelihood.calibration_draws[interferometer.name]
        signal[interferometer.frequency_mask] *= curves[int(sample["recalib_index"])]
    return signal


@contextmanager
def _private_generator() -> Iterator[None]:
    """Marginalised parameters are drawn from bilby's global generator, whose user must not notice."""
    original = random.Generator.rng
    random.Generator.rng = np.random.default_rng(0)
    try:
        yield
    finally:
        random.Generator.rng = original
