"""bilby's `generate_all_bbh_parameters` and its twin for neutron stars, with the same columns at less cost.

bilby makes two or three full waveforms for each sample, and solves for each redshift alone. This file holds
what touches bilby's result and likelihood. The numerics are in `gw.derived`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.core.utils import logger, random
from bilby.gw import conversion
from threadpoolctl import threadpool_limits

from ..core.arrays import Array, Parameters, Samples
from ..core.model_warnings import warnings_shown_once
from ..gw.derived.detector_columns import SNR_TOLERANCE, Candidate, DetectorColumns
from ..gw.derived.fitted_waveforms import FittedWaveforms
from ..gw.derived.integrated_angles import needs_full_waveforms
from ..gw.derived.source_parameters import WAVEFORM_COLUMNS, with_source_parameters
from ..gw.inner_products.antennas import CompiledAntennas
from ..gw.inner_products.binned_sources import binned_sources
from ..gw.inner_products.full_waveforms import FullWaveforms
from ..gw.inner_products.protocol import as_rows, sky_columns
from ..gw.mode_by_mode.detector_products import ModeByModeProducts
from ..gw.natural.detector_products import PolynomialProducts
from ..gw.waveforms.generators import is_time_domain
from .likelihood import DALIGravitationalWaveTransient

_BASE_CONVERSIONS = {
    conversion.generate_all_bbh_parameters: conversion.convert_to_lal_binary_black_hole_parameters,
    conversion.generate_all_bns_parameters: conversion.convert_to_lal_binary_neutron_star_parameters,
}
# The samples at which a source is compared with bilby, for a call of the model each: few if it is exact or
# tests its own convergence, and more if its error varies from sample to sample.
_FEW_ANCHORS = 3
_MANY_ANCHORS = 12
# In SNR. A slow model's exact values would take ten times the analysis, so a warning gives the error instead.
_SLOW_MODEL_TOLERANCE = 0.3


def speed_up_conversion(result: Result, known: Samples | None = None) -> None:
    """Make the call of `samples_to_posterior` with which `run_sampler` ends take the quick way.

    `known` holds the `Posterior.columns` of the result's samples.
    """
    result.samples_to_posterior = partial(_samples_to_posterior, result, known)


def _samples_to_posterior(result: Result, known: Samples | None, *arguments: Any, **options: Any) -> None:
    del result.samples_to_posterior
    function: Any = options.get("conversion_function")
    is_ours = isinstance(options.get("likelihood"), DALIGravitationalWaveTransient)
    if is_ours and any(function is standard for standard in _BASE_CONVERSIONS):
        options["conversion_function"] = partial(generate_all, function, known=known)
    result.samples_to_posterior(*arguments, **options)


@warnings_shown_once()
def generate_all(
    function: Callable[..., Any],
    samples: pd.DataFrame,
    likelihood: DALIGravitationalWaveTransient,
    priors: PriorDict,
    npool: int = 1,
    known: Samples | None = None,
) -> pd.DataFrame:
    """What bilby's `function` gives for the `dali` sampler's `samples`, fixed parameters included."""
    # bilby converts one row itself, which shows the columns that it would give. That also gives the
    # marginalised parameters their priors back, as a whole conversion does.
    template = function(samples[:1], likelihood, priors)
    table, _ = _BASE_CONVERSIONS[function](
        samples.assign(**{key: template[key].iloc[0] for key in WAVEFORM_COLUMNS})
    )
    numbers = samples.drop(columns=["log_likelihood", "log_prior"], errors="ignore").select_dtypes("number")
    given = {key: numbers[key].to_numpy(dtype=float) for key in numbers}
    total_masses = (table["mass_1"] + table["mass_2"]).to_numpy()
    with threadpool_limits(1):
        found = _detector_columns(likelihood, given, known or {}, total_masses, npool)
    if found is not None:
        found |= _sky_frame(likelihood, given | found)
        table = pd.concat(
            [table.drop(columns=list(found), errors="ignore"), pd.DataFrame(found, table.index)], axis=1
        )
        table = with_source_parameters(table, has_tides=function is conversion.generate_all_bns_parameters)
    if found is None or set(template) - set(table):  # A later bilby may know more.
        logger.info(
            "Derived parameters are left to bilby, which makes up to three waveforms for each sample."
        )
        return function(samples, likelihood, priors, npool=npool)
    return table[list(template)]


def _detector_columns(
    likelihood: DALIGravitationalWaveTransient, samples: Samples, known: Samples, masses: Array, npool: int
) -> Samples | None:
    sums = likelihood._marginalisation
    columns = DetectorColumns(sums, partial(_snrs, likelihood), partial(_log_likelihoods, likelihood))
    full = Candidate(FullWaveforms(sums.setup, likelihood.get_sky_frame_parameters), anchors=1)
    seed = int(random.rng.integers(2**31))
    quick = () if needs_full_waveforms(sums.setup, masses) else _quick_sources(likelihood, samples)
    return columns.from_sampler(samples, known, _FEW_ANCHORS) or columns.from_sources(
        samples, known, quick, full, masses, seed, npool or 1
    )


def _quick_sources(likelihood: DALIGravitationalWaveTransient, samples: Samples) -> Iterator[Candidate]:
    """The ways to the inner products that need no full waveforms. Each is made only when it is needed."""
    sums = likelihood._marginalisation
    own = likelihood._form.product_source()
    if isinstance(own, ModeByModeProducts) and (refined := own.refined()):
        yield Candidate(refined, _FEW_ANCHORS)
    for index, source in enumerate(binned_sources(sums, CompiledAntennas(sums.setup), samples)):
        if index == 0 and (fitted := FittedWaveforms.across(source, sums, samples)):
            yield Candidate(fitted, _FEW_ANCHORS)
        yield Candidate(source, _FEW_ANCHORS)
    # A polynomial cannot tell at which samples it errs most, so it comes last and is held to a finer limit.
    if isinstance(own, PolynomialProducts):
        is_slow = is_time_domain(sums.setup.generator)
        yield Candidate(own, _MANY_ANCHORS, _SLOW_MODEL_TOLERANCE if is_slow else SNR_TOLERANCE / 3)


def _snrs(likelihood: DALIGravitationalWaveTransient, sample: Parameters) -> Parameters:
    found = {**sample, **likelihood.get_sky_frame_parameters(dict(sample))}
    conversion.compute_snrs(found, likelihood)
    return {key: found[key] for key in found.keys() - sample.keys() if key.endswith("_snr")}


def _log_likelihoods(likelihood: DALIGravitationalWaveTransient, sample: Parameters) -> Parameters:
    found = likelihood.compute_per_detector_log_likelihood(dict(sample))
    keys = [f"{ifo.name}_log_likelihood" for ifo in likelihood.interferometers]
    return {key: found[key] for key in keys}


def _sky_frame(likelihood: DALIGravitationalWaveTransient, samples: Samples) -> Samples:
    """The right ascension, declination and time at the geocentre, if the samples are in another frame."""
    if likelihood.reference_frame == "sky" and "geocent" in likelihood.time_reference:
        return {}
    views = as_rows(sky_columns(samples, likelihood.time_reference))
    sky = [likelihood.get_sky_frame_parameters(view) for view in views]
    return {key: np.array([place[key] for place in sky]) for key in sky[0]}
