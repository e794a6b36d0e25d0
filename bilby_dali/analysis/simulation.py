"""The demonstration: a simulated signal like GW150914, analysed offline."""

import os
from typing import Any

import bilby
import numpy as np

from ..data.dataset import Band
from .masses import guess_around
from .options import Options
from .pipeline import analyse
from .plan import Plan, Report, describe_band
from .priors import default_priors
from .waveforms import farthest_distance, make_generator

_WAVEFORM = "IMRPhenomXAS"
_BAND = Band(duration=4, sampling_frequency=1024, minimum_frequency=20, maximum_frequency=448)
_SIGNAL = {
    "chirp_mass": 30.0,
    "mass_ratio": 0.8,
    "chi_1": 0.1,
    "chi_2": -0.1,
    "luminosity_distance": 1200.0,
    "geocent_time": 1126259462.4,
    "ra": 2.0,
    "dec": -1.2,
    "theta_jn": 2.6,
    "psi": 0.8,
    "phase": 1.3,
}


def demo(
    outdir: str | os.PathLike[str] = "outdir_demo", *, seed: int = 1, report: Report | None = print
) -> Any:
    """Analyse a simulated signal like GW150914 in the two LIGO detectors, as `bilby-dali demo` does.

    Parameters
    ----------
    outdir : path
        Where the result, the plots and the summary go.
    seed : int
        Of the noise and of the analysis.
    report : callable or None
        Takes each piece of text to show. None shows nothing.

    Returns
    -------
    bilby.gw.result.CBCResult

    Examples
    --------
    >>> demo("outdir_demo", report=None).meta_data["dali"]["verdict"]  # doctest: +SKIP
    'good'
    """
    time = _SIGNAL["geocent_time"]
    options = Options(trigger_time=time, outdir=outdir, seed=seed)
    generator = make_generator(_WAVEFORM, _BAND)
    interferometers = _simulate(generator, time + 2 - _BAND.duration, np.random.default_rng(seed))
    masses = guess_around(_SIGNAL["chirp_mass"], "the simulation")
    priors = default_priors(masses, False, time, farthest_distance(interferometers, _BAND, masses))
    choices = {
        "Detectors": "H1, L1: a simulated signal in Gaussian noise, with bilby's default PSDs",
        **describe_band(_BAND, interferometers.start_time),
        "Waveform": f"{_WAVEFORM}, aligned spins",
    }
    plan = Plan(
        "demo", time, interferometers, generator, bilby.gw.prior.BBHPriorDict(priors), priors, choices
    )
    ratio = _SIGNAL["mass_ratio"]
    truth = _SIGNAL | {"chi_eff": (_SIGNAL["chi_1"] + ratio * _SIGNAL["chi_2"]) / (1 + ratio)}
    return analyse(plan, options, report, f"bilby-dali demo --seed {seed}", truth)


def _simulate(generator: Any, start_time: float, random: np.random.Generator) -> Any:
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    interferometers.set_strain_data_from_zero_noise(_BAND.sampling_frequency, _BAND.duration, start_time)
    generator.start_time = start_time
    polarisations = generator.frequency_domain_strain(dict(_SIGNAL))
    for ifo in interferometers:
        ifo.minimum_frequency = _BAND.minimum_frequency
        ifo.maximum_frequency = _BAND.maximum_frequency
        psd = np.where(ifo.frequency_mask, ifo.power_spectral_density_array, 0)
        noise = np.sqrt(psd * _BAND.duration / 4) * (random.normal(size=(len(psd), 2)) @ [1, 1j])
        ifo.strain_data.frequency_domain_strain = noise + ifo.get_detector_response(polarisations, _SIGNAL)
    return interferometers
