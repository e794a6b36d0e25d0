"""What the command line adds to a result: the parameters of `gw.derived`, and the best sample's signals."""

import bilby
import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw import GravitationalWaveTransient
from bilby.gw.detector import InterferometerList

from ..core.arrays import Array, Parameters
from ..gw.derived.source_parameters import WAVEFORM_COLUMNS, with_source_parameters


def add_derived_parameters(posterior: pd.DataFrame, likelihood: GravitationalWaveTransient) -> pd.DataFrame:
    """A copy of `posterior` with the other mass, spin, tidal, sky and source-frame parameters."""
    conversion = bilby.gw.conversion
    generator = likelihood.waveform_generator
    samples = posterior.copy()
    for name in WAVEFORM_COLUMNS:
        samples[name] = generator.waveform_arguments[name]
    if "ra" not in samples or "geocent_time" not in samples:
        conversion.generate_sky_frame_parameters(samples, likelihood)
    samples, _ = generator.parameter_conversion(samples)
    return with_source_parameters(samples, has_tides="lambda_1" in samples)


def best_signals(
    result: Result, likelihood: GravitationalWaveTransient
) -> tuple[Parameters, dict[str, Array]]:
    """The sample of highest likelihood, and its exact frequency-domain signal in each detector."""
    row = result.posterior.iloc[int(np.argmax(result.posterior["log_likelihood"]))]
    point = {name: float(row[name]) for name in result.search_parameter_keys + result.fixed_parameter_keys}
    point |= likelihood.get_sky_frame_parameters(point)
    polarisations = likelihood.waveform_generator.frequency_domain_strain(point)
    return point, {
        ifo.name: ifo.get_detector_response(polarisations, point) for ifo in likelihood.interferometers
    }


def signal_to_noise(interferometers: InterferometerList, signals: dict[str, Array]) -> dict[str, float]:
    """The matched-filter SNR of the network and of each detector."""
    overlaps = np.array([ifo.inner_product(signals[ifo.name]).real for ifo in interferometers])
    norms = np.array([ifo.optimal_snr_squared(signals[ifo.name]).real for ifo in interferometers])
    each = {name: float(snr) for name, snr in zip(signals, overlaps / np.sqrt(norms), strict=True)}
    return {"network": float(overlaps.sum() / np.sqrt(norms.sum()))} | each
