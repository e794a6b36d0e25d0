"""The waveform model of a source, at any list of frequencies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import bilby
import numpy as np

from ..core.arrays import Array
from ..gw.parameters.constants import SOLAR_TIME
from ..gw.parameters.names import PRECESSING_SPINS
from ..gw.waveforms.aligned_model import has_higher_modes
from ..gw.waveforms.lal_limits import crash_reason, highest_sequence_frequency
from ..gw.waveforms.named_models import can_precess
from ..gw.waveforms.source import quiet_lal
from .detectors import Detector

#: The source model's arguments that a source may leave out.
PLAIN = dict.fromkeys((*PRECESSING_SPINS, "lambda_1", "lambda_2"), 0.0)
# Inclined, so that higher modes show.
_TRIAL = PLAIN | dict(theta_jn=1.0, phase=0.3, luminosity_distance=100.0)
_LAST_FREQUENCY = 0.5  # times the inverse total mass: well past every ringdown


@dataclass(frozen=True)
class Waveform:
    """A LAL approximant with its reference frequency in Hz."""

    approximant: str
    reference_frequency: float

    #: Unequal, so that higher modes show, and light enough for every tidal model.
    trial_masses: ClassVar[dict[str, float]] = {"mass_1": 8.0, "mass_2": 1.5}

    @property
    def spacing(self) -> float:
        """The step in Hz of the only frequencies at which it is known, or zero if any will do."""
        return 0.0

    @property
    def is_eccentric(self) -> bool:
        """Whether it takes an eccentricity and a mean anomaly."""
        return False

    @property
    def sample_model(self) -> "Waveform":
        """The same model, in a form that is the same for every source."""
        return self

    @property
    def _arguments(self) -> dict[str, Any]:
        arguments = dict(waveform_approximant=self.approximant, reference_frequency=self.reference_frequency)
        # Its interpolation assumes a uniform grid, and has steps that spoil derivatives.
        if self.approximant in ("IMRPhenomXHM", "IMRPhenomXPHM"):
            arguments["PhenomXHMThresholdMband"] = 0
        if self.approximant == "IMRPhenomXPHM":
            arguments["PhenomXPHMThresholdMband"] = 0
        return arguments

    def __call__(self, parameters: Mapping[str, float], frequencies: Array) -> Array:
        """Plus and cross in 1/Hz, shape (2, n). Raises RuntimeError outside the model's range."""
        if reason := crash_reason(self.approximant, parameters, frequencies[0]):
            raise RuntimeError(reason)
        end = highest_sequence_frequency(self.approximant, parameters["mass_1"] + parameters["mass_2"])
        polarisations = np.zeros((2, len(frequencies)), complex)
        kept = frequencies <= end
        if kept.sum() > 1:
            found = bilby.gw.source.binary_neutron_star_frequency_sequence(
                None, frequencies=frequencies[kept], **parameters, **self._arguments
            )
            polarisations[:, kept] = found["plus"], found["cross"]
        return polarisations

    def generator(self, low: float, high: float) -> bilby.gw.WaveformGenerator:
        """A bilby generator for the band, in Hz. It is short, since only its model is used."""
        return bilby.gw.WaveformGenerator(
            duration=2,
            sampling_frequency=2 * np.ceil(high + 1),
            frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
            parameter_conversion=with_zeros,
            waveform_arguments=self._arguments | dict(minimum_frequency=low, maximum_frequency=high),
        )

    def check(self) -> None:
        """Raise ValueError unless the model can be evaluated."""
        _survey(self.sample_model)

    @property
    def precesses(self) -> bool:
        """Whether it takes spins out of line with the orbit."""
        return can_precess(self.approximant)

    @property
    def is_tidal(self) -> bool:
        """Whether it takes tidal deformabilities."""
        return _survey(self.sample_model)[0]

    @property
    def has_higher_modes(self) -> bool:
        """Whether it has harmonics other than m = 2."""
        return _survey(self.sample_model)[1]


def band_of(detectors: Sequence[Detector], total_mass: float) -> tuple[float, float]:
    """The frequencies in Hz between which a network hears a binary of this total mass, in solar masses."""
    low = min(detector.frequencies[0] for detector in detectors)
    high = max(detector.frequencies[-1] for detector in detectors)
    return low, min(high, max(_LAST_FREQUENCY / (total_mass * SOLAR_TIME), 2 * low))


def with_zeros(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """As bilby does, but a spin or a tide that is not given is zero."""
    zeros = [f"chi_{body}" for body in "12" if f"a_{body}" not in parameters]
    zeros += [] if "lambda_tilde" in parameters else ["lambda_1", "lambda_2"]
    return bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters(
        {**dict.fromkeys(zeros, 0.0), **parameters}
    )


@cache
def _survey(waveform: Waveform) -> tuple[bool, bool]:
    frequencies = np.geomspace(20, 400, 12)
    trial = _TRIAL | waveform.trial_masses
    with quiet_lal():
        try:
            plain = waveform(trial, frequencies)
            higher = has_higher_modes(lambda phase: waveform(trial | {"phase": phase}, frequencies))
        except RuntimeError:
            raise ValueError(
                f"{waveform.approximant} cannot be evaluated as a forecast needs. "
                "Choose another model, such as IMRPhenomXAS, IMRPhenomXHM or IMRPhenomTHM."
            ) from None
        try:
            tidal = not np.array_equal(waveform(trial | {"lambda_2": 500.0}, frequencies), plain)
        except RuntimeError:
            tidal = False
    return tidal, higher
