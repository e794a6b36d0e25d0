"""The models that `run` and `forecast` take by name, and the bilby generator that each needs."""

from typing import Any

import bilby
import lalsimulation
from bilby.gw import WaveformGenerator
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ...core.spelling import suggestion
from .gwsignal import require_model

#: The model that an eccentric orbit gets by default.
USUAL_ECCENTRIC_MODEL = "SEOBNRv5EHM"
#: Those that take an eccentricity, and whether each also takes a mean anomaly.
ECCENTRIC_MODELS = {USUAL_ECCENTRIC_MODEL: True, "TaylorF2Ecc": False}
# pyseobnr's models, and whether each precesses. LAL's own time-domain models do not go through gwsignal,
# which would move their origin of time to the end of the ringdown.
_PYSEOBNR_MODELS = {"SEOBNRv5HM": False, "SEOBNRv5PHM": True, "SEOBNRv5EHM": False}
# pyseobnr refuses a ringdown above the Nyquist frequency unless told otherwise, and fails for a few binaries.
_PYSEOBNR_ARGUMENTS = {"lmax_nyquist": 1, "catch_waveform_errors": True}


def check_model(name: str) -> None:
    """Raise ValueError unless there is a model of this name, and its package is installed."""
    known = [
        lalsimulation.GetStringFromApproximant(number)
        for number in range(lalsimulation.NumApproximants)
        if lalsimulation.SimInspiralImplementedFDApproximants(number)
        or lalsimulation.SimInspiralImplementedTDApproximants(number)
    ]
    known += _PYSEOBNR_MODELS
    if name not in known:
        raise ValueError(f"There is no waveform {name}. {suggestion(name, known, 3, 'Try IMRPhenomXAS.')}")
    try:
        require_model(name)
    except ImportError as error:
        raise ValueError(str(error)) from None


def can_precess(name: str) -> bool:
    """Whether the model takes spins out of line with the orbit."""
    if name in _PYSEOBNR_MODELS:
        return _PYSEOBNR_MODELS[name]
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(
        lalsimulation.GetApproximantFromString(name)
    )
    return support not in (lalsimulation.SIM_INSPIRAL_SPINLESS, lalsimulation.SIM_INSPIRAL_ALIGNEDSPIN)


def named_generator(
    arguments: dict[str, Any],
    duration: float,
    sampling_frequency: float,
    tides: bool,
    eccentric: bool = False,
) -> WaveformGenerator:
    """A generator of the model that the waveform `arguments` name.

    Parameters
    ----------
    arguments : dict
        bilby's `waveform_arguments`.
    duration : float
        In s.
    sampling_frequency : float
        In Hz.
    tides, eccentric : bool
        Whether its parameters include tidal deformabilities, and the eccentricity and the mean anomaly.
    """
    source = bilby.gw.source
    conversion = bilby.gw.conversion
    shared = {
        "duration": duration,
        "sampling_frequency": sampling_frequency,
        "parameter_conversion": conversion.convert_to_lal_binary_neutron_star_parameters
        if tides
        else conversion.convert_to_lal_binary_black_hole_parameters,
    }
    is_pyseobnr = arguments["waveform_approximant"] in _PYSEOBNR_MODELS
    if is_pyseobnr or eccentric:  # bilby's other source models have no eccentricity beside spins.
        arguments = arguments | (_PYSEOBNR_ARGUMENTS if is_pyseobnr else {})
        return GWSignalWaveformGenerator(
            eccentric=eccentric, tidal=tides, waveform_arguments=arguments, **shared
        )
    model = source.lal_binary_neutron_star if tides else source.lal_binary_black_hole
    return WaveformGenerator(frequency_domain_source_model=model, waveform_arguments=arguments, **shared)
