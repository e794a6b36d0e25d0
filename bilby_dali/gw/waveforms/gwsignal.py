"""Models that bilby reaches through LAL's gwsignal interface, such as SEOBNRv5."""

import copy
from importlib.util import find_spec

from bilby.gw import WaveformGenerator, source
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

_PYSEOBNR_ADVICE = (
    "It compiles against GSL and SWIG: install those (on Debian, libgsl-dev and swig), and then run "
    "`pip install pyseobnr`. IMRPhenomTPHM is a time-domain model that needs nothing more."
)


def require_model(approximant: str) -> None:
    """Raise an ImportError that says how to install the package of `approximant`, if that is missing."""
    if approximant.startswith("SEOBNRv5") and "ROM" not in approximant and find_spec("pyseobnr") is None:
        raise ImportError(f"{approximant} needs pyseobnr, which is not installed. {_PYSEOBNR_ADVICE}")


def as_gwsignal(generator: WaveformGenerator) -> GWSignalWaveformGenerator | None:
    """A copy of `generator` as bilby's gwsignal class, or None if it does not go through gwsignal.

    A subclass that makes its waveforms in its own way does not count, since gwsignal's modes would not be its
    own.
    """
    if isinstance(generator, GWSignalWaveformGenerator):
        is_plain = (
            type(generator).frequency_domain_strain is GWSignalWaveformGenerator.frequency_domain_strain
        )
        return copy.copy(generator) if is_plain else None
    if generator.frequency_domain_source_model is not source.gwsignal_binary_black_hole:
        return None
    return GWSignalWaveformGenerator(
        duration=generator.duration,
        sampling_frequency=generator.sampling_frequency,
        start_time=generator.start_time,
        parameter_conversion=generator.parameter_conversion,
        waveform_arguments={"waveform_approximant": "SEOBNRv5PHM"} | generator.waveform_arguments,
    )
