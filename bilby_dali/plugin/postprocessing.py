"""bilby's `generate_all_bbh_parameters` and its twin for neutron stars, with the same columns at less cost.

bilby makes two or three full waveforms for each sample, and solves for each redshift alone.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.core.utils import random
from bilby.gw import conversion

from ..core.arrays import Array
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import MASS_SCALES
from .binned import binned_products
from .exact_likelihood import ExactTransient
from .marginal import from_products

_BASE_CONVERSIONS = {
    conversion.generate_all_bbh_parameters: conversion.convert_to_lal_binary_black_hole_parameters,
    conversion.generate_all_bns_parameters: conversion.convert_to_lal_binary_neutron_star_parameters,
}
_WAVEFORM_COLUMNS = ("reference_frequency", "waveform_approximant", "minimum_frequency")
_TEMPLATE_ROWS = 2  # bilby converts these itself, which shows the columns that it would give.
_ANCHORS = 5  # Samples at which binned SNRs are held to bilby's.
_SNR_TOLERANCE = 0.005  # Half the 0.01 that is promised.


def speed_up_conversion(result: Result) -> None:
    """Make the call of `samples_to_posterior` with which `run_sampler` ends take the quick way."""
    result.samples_to_posterior = partial(_samples_to_posterior, result)


def _samples_to_posterior(result: Result, *arguments: Any, **options: Any) -> None:
    del result.samples_to_posterior
    function: Any = options.get("conversion_function")
    if isinstance(options.get("likelihood"), ExactTransient) and any(
        function is f for f in _BASE_CONVERSIONS
    ):
        options["conversion_function"] = partial(generate_all, function)
    result.samples_to_posterior(*arguments, **options)


def generate_all(
    function: Callable[..., Any],
    samples: pd.DataFrame,
    likelihood: ExactTransient,
    priors: PriorDict,
    npool: int = 1,
) -> pd.DataFrame:
    """What bilby's `function` gives for `samples`, which hold the fixed parameters too."""
    # This also gives the marginalised parameters their priors back, as a whole conversion does.
    template = function(samples[:_TEMPLATE_ROWS], likelihood, priors)
    table, _ = _BASE_CONVERSIONS[function](
        samples.assign(**{key: template[key].iloc[0] for key in _WAVEFORM_COLUMNS})
    )
    _add_detector_columns(table, samples, likelihood, npool)
    table = conversion.generate_spin_parameters(conversion.generate_mass_parameters(table))
    if function is conversion.generate_all_bns_parameters:
        table = conversion.generate_tidal_parameters(table)
    table = _with_source_frame(table)
    if set(template) - set(table):  # A later bilby knows more.
        return function(samples, likelihood, priors, npool=npool)
    return table[list(template)]


def _add_detector_columns(
    table: pd.DataFrame, samples: pd.DataFrame, likelihood: ExactTransient, npool: int
) -> None:
    """Add each detector's ln L, the marginalised and the sky-frame parameters, and each detector's SNRs."""
    names = [ifo.name for ifo in likelihood.interferometers]
    summed = likelihood.marginalized_parameters
    rows = samples.drop(columns=["log_likelihood", "log_prior"], errors="ignore").to_dict("records")
    products = None if likelihood.time_marginalization else _products(likelihood, rows)
    if products is None:
        conversion.compute_per_detector_log_likelihoods(table, likelihood, npool=npool)
        conversion.generate_posterior_samples_from_marginalized_likelihood(
            table, likelihood, npool, use_cache=False
        )
    else:
        distances = {"luminosity_distance": table["luminosity_distance"].to_numpy()}
        for name, overlaps, powers in zip(names, products[0].T, products[1].T, strict=True):
            table[f"{name}_log_likelihood"] = from_products(likelihood, overlaps, powers, distances)
        if summed:
            totals = zip(rows, products[0].sum(axis=1), products[1].sum(axis=1), strict=True)
            drawn = pd.DataFrame([likelihood.draw_distance_and_phase(*each, random.rng) for each in totals])
            table[summed] = drawn[summed].to_numpy()
    if summed:
        rows = [row | new for row, new in zip(rows, table[summed].to_dict("records"), strict=True)]
        products = _products(likelihood, rows)
    if likelihood.reference_frame != "sky" or "geocent" not in likelihood.time_reference:
        sky = pd.DataFrame(map(likelihood.get_sky_frame_parameters, rows))
        table[list(sky)] = sky.to_numpy()
    if products is None:
        conversion.compute_snrs(table, likelihood, npool=npool)
        return
    for name, overlaps, powers in zip(names, products[0].T, products[1].T, strict=True):
        table[f"{name}_matched_filter_snr"], table[f"{name}_optimal_snr"] = _snrs(overlaps, powers)


def _snrs(overlaps: Array, powers: Array) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore"):
        return overlaps.conj() / np.sqrt(powers), np.sqrt(powers)


def _products(likelihood: ExactTransient, rows: list[dict[str, float]]) -> tuple[Array, Array] | None:
    """(d|h) and (h|h), shape (samples, detectors), or None if bilby must make every waveform."""

    def agree(first: tuple[Array, Array], second: tuple[Array, Array], _: object = None) -> Array:
        return np.all(np.abs(np.subtract(_snrs(*first), _snrs(*second))) < _SNR_TOLERANCE, axis=(0, 2))

    found = binned_products(likelihood, rows, agree)
    if found is None:
        return None
    overlaps, powers = found
    unknown = np.isnan(powers).any(axis=1)
    anchors = np.flatnonzero(~unknown)[:_ANCHORS]
    if not agree(
        (overlaps[anchors], powers[anchors]), _exactly(likelihood, [rows[i] for i in anchors])
    ).all():
        return None
    if unknown.any():
        overlaps[unknown], powers[unknown] = _exactly(likelihood, [rows[i] for i in np.flatnonzero(unknown)])
    return overlaps, powers


def _exactly(likelihood: ExactTransient, rows: list[dict[str, float]]) -> tuple[Array, Array]:
    found = []
    for row in rows:
        point = row | likelihood.get_sky_frame_parameters(dict(row))
        waveform = likelihood.waveform_generator.frequency_domain_strain(dict(row))
        each = [
            likelihood.calculate_snrs(waveform, ifo, return_array=False, parameters=point)
            for ifo in likelihood.interferometers
        ]
        found.append([[one.d_inner_h for one in each], [one.optimal_snr_squared for one in each]])
    products = np.array(found)
    return products[:, 0].conj(), products[:, 1].real


def _with_source_frame(table: pd.DataFrame) -> pd.DataFrame:
    distances = table["luminosity_distance"].to_numpy(dtype=float)
    try:
        found = Distances.current().complete({"luminosity_distance": distances})
    except (NotImplementedError, ValueError):  # bilby's way suits any cosmology and any distance.
        return conversion.generate_source_frame_parameters(table)
    table = table.assign(redshift=found["redshift"], comoving_distance=found["comoving_distance"])
    return table.assign(**{f"{key}_source": table[key] / (1 + table["redshift"]) for key in MASS_SCALES})
