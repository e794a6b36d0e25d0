"""What kind of model a bilby waveform generator holds, and copies of it that hold another."""

import copy
from typing import Any

import bilby
import numpy as np
from bilby.core.utils import infer_args_from_function_except_n_args
from bilby.gw import WaveformGenerator
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ...core.arrays import Array, Parameters
from ..parameters.names import PRECESSING_SPINS
from ..parameters.parameter_map import ParameterMap
from .lal_limits import approximant_of
from .source import is_frequency_domain

_LAL_MODELS = (bilby.gw.source.lal_binary_black_hole, bilby.gw.source.lal_binary_neutron_star)
_FREQUENCY_ARGUMENTS = ("reference_frequency", "minimum_frequency", "maximum_frequency")
# Whether there are tides, and whether there are higher modes: the nearest aligned and precessing models.
_PROPOSAL_APPROXIMANTS = {
    (False, False): ("IMRPhenomXAS", "IMRPhenomXP"),
    (False, True): ("IMRPhenomXHM", "IMRPhenomXPHM"),
    (True, False): ("IMRPhenomXAS_NRTidalv2", "IMRPhenomXP_NRTidalv2"),
    (True, True): ("IMRPhenomXAS_NRTidalv2", "IMRPhenomXP_NRTidalv2"),
}


def unconverted(parameters: Parameters) -> tuple[dict[str, Any], list[str]]:
    """A `parameter_conversion` for parameters that are already the source model's."""
    return dict(parameters), []


def reference_frequency(generator: WaveformGenerator) -> float:
    """In Hz, with bilby's default."""
    return float(generator.waveform_arguments.get("reference_frequency", 50.0))


def is_lal(generator: WaveformGenerator) -> bool:
    """Whether the source model is bilby's own call of a LAL approximant."""
    is_gwsignal = isinstance(generator, GWSignalWaveformGenerator)  # It ignores any source model.
    return generator.frequency_domain_source_model in _LAL_MODELS and not is_gwsignal


def is_time_domain(generator: WaveformGenerator) -> bool:
    """Whether it calls a model of LAL or gwsignal that exists only as a function of time."""
    is_gwsignal = isinstance(generator, GWSignalWaveformGenerator) or (
        generator.frequency_domain_source_model is bilby.gw.source.gwsignal_binary_black_hole
    )
    return (is_gwsignal or is_lal(generator)) and not is_frequency_domain(approximant_of(generator))


def with_arguments(
    generator: WaveformGenerator, arguments: dict[str, Any], keep: bool = True
) -> WaveformGenerator:
    """A copy of `generator` with these waveform arguments, beside its own if `keep`, and its own cache."""
    changed = copy.copy(generator)
    changed.waveform_arguments = (generator.waveform_arguments if keep else {}) | arguments
    changed._cache = dict.fromkeys(generator._cache)
    return changed


def substitute(generator: WaveformGenerator, approximant: str) -> WaveformGenerator:
    """A plain generator of one of LAL's approximants, with the grid, band and conversion of `generator`."""
    given = generator.waveform_arguments
    arguments = {key: given[key] for key in _FREQUENCY_ARGUMENTS if key in given}
    changed = WaveformGenerator.__new__(WaveformGenerator)  # Its constructor would log a line each time.
    vars(changed).update(vars(generator))
    vars(changed).pop("generator", None)  # The model of a gwsignal generator.
    changed.frequency_domain_source_model = _LAL_MODELS["NRTidal" in approximant]
    changed.time_domain_source_model = None
    changed.source_parameter_keys = set(
        infer_args_from_function_except_n_args(changed.frequency_domain_source_model)
    )
    if not getattr(generator, "spinning", True):  # gwsignal's generator then supplies the spins itself.
        changed.source_parameter_keys -= set(PRECESSING_SPINS)
        arguments |= dict.fromkeys(PRECESSING_SPINS, 0.0)
    return with_arguments(changed, arguments | {"waveform_approximant": approximant}, keep=False)


def proposal_approximant(parameter_map: ParameterMap, has_higher_modes: bool, precesses: bool) -> str:
    """The quick Phenom model that is nearest to any other model of the same physics."""
    return _PROPOSAL_APPROXIMANTS[has_tides(parameter_map), has_higher_modes][precesses]


def has_tides(parameter_map: ParameterMap) -> bool:
    """Whether the priors give either body a tidal deformability."""
    return bool(parameter_map.binaries(parameter_map.survey)[4:6].any())


def is_eccentric(parameter_map: ParameterMap) -> bool:
    """Whether the priors allow an eccentric orbit."""
    survey = parameter_map.prior.fixed | parameter_map.prior.as_samples(parameter_map.survey)
    return "eccentricity" in parameter_map.source_keys and bool(
        np.any(parameter_map.converted(survey)["eccentricity"])
    )


def source_parameters(parameter_map: ParameterMap, aligned: Array, in_plane: Array) -> dict[str, float]:
    """The source model's arguments for one row of `Intrinsic`, seen along J at 1 Mpc and zero phase."""
    source = parameter_map.aligned_source(aligned)
    if in_plane.any():
        source["phi_jl"] = np.pi
        source["phi_12"] = float(np.diff(np.angle(in_plane))[0] % (2 * np.pi))
        for body, along, across in zip("12", aligned[2:4], np.abs(in_plane), strict=True):
            source[f"a_{body}"] = np.hypot(along, across)
            source[f"tilt_{body}"] = np.arctan2(across, along)
    return source
