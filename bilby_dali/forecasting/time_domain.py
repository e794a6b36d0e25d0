"""A model that exists only as a function of time, such as IMRPhenomTPHM or SEOBNRv5.

It has no value at a lone frequency. So each source gets a segment that holds its whole signal, and all the
frequencies of that segment's Fourier transform.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from bilby.gw import WaveformGenerator

from ..analysis.band import signal_duration
from ..core.arrays import Array
from ..gw.waveforms.generators import is_frequency_domain, unconverted
from ..gw.waveforms.named_models import ECCENTRIC_MODELS, check_model, named_generator
from .detectors import Detector
from .waveform import Waveform, band_of, with_zeros

# In s. The shortest holds a ringdown and the time prior. Beyond the longest, one call takes seconds.
_SHORTEST_SEGMENT = 4
_LONGEST_SEGMENT = 256
_ROOM = 1.5  # The segment over the signal, for the model's taper and for the posterior's lighter binaries.


@dataclass(frozen=True)
class TimeDomainWaveform(Waveform):
    """A time-domain model on a segment of `duration` s, over the band from `low` to `high`, in Hz."""

    duration: float = _SHORTEST_SEGMENT
    low: float = 20.0
    high: float = 512.0

    #: Heavy, so that a call is quick.
    trial_masses: ClassVar[dict[str, float]] = {"mass_1": 40.0, "mass_2": 10.0}

    @property
    def spacing(self) -> float:
        """See `Waveform`."""
        return 1 / self.duration

    @property
    def is_eccentric(self) -> bool:
        """See `Waveform`."""
        return self.approximant in ECCENTRIC_MODELS

    @property
    def sample_model(self) -> Waveform:
        """See `Waveform`."""
        return TimeDomainWaveform(self.approximant, 20.0)

    def __call__(self, parameters: Mapping[str, float], frequencies: Array) -> Array:
        """See `Waveform`. The `frequencies` are rounded to multiples of `spacing`."""
        circular = {"eccentricity": 0.0, "mean_per_ano": 0.0}
        try:
            found = self._plain_generator.frequency_domain_strain({**circular, **parameters})
        except ValueError as error:  # As pyseobnr fails.
            raise RuntimeError(str(error)) from None
        if found is None:
            raise RuntimeError(f"{self.approximant} fails for this binary")
        index = np.rint(frequencies * self.duration).astype(int)
        return np.array([found["plus"][index], found["cross"][index]])

    def generator(self, low: float, high: float) -> WaveformGenerator:
        """See `Waveform`. It has the model's own band, since where a signal starts changes all of it."""
        generator = self._generator(self.is_tidal)
        generator.parameter_conversion = with_zeros
        return generator

    @cached_property
    def _plain_generator(self) -> WaveformGenerator:
        generator = self._generator(tides=not self.approximant.startswith("SEOBNRv5"))
        generator.parameter_conversion = unconverted
        return generator

    def _generator(self, tides: bool) -> WaveformGenerator:
        arguments = self._arguments | {"minimum_frequency": min(self.low, self.reference_frequency)}
        sampling_frequency = 2 * 2 ** math.ceil(math.log2(self.high))
        return named_generator(arguments, self.duration, sampling_frequency, tides, self.is_eccentric)


def named_waveform(approximant: str, reference_frequency: float) -> Waveform:
    """The model of this name. Raises ValueError if there is none, or its package is not installed."""
    check_model(approximant)
    kind = Waveform if is_frequency_domain(approximant) else TimeDomainWaveform
    return kind(approximant, reference_frequency)


def for_source(waveform: Waveform, masses: Mapping[str, float], detectors: Sequence[Detector]) -> Waveform:
    """The model, with a segment that holds this source if it needs one.

    `masses` has mass_1, mass_2 and chirp_mass, in solar masses in the detector frame.
    """
    if not waveform.spacing:
        return waveform
    low, high = band_of(detectors, masses["mass_1"] + masses["mass_2"])
    length = signal_duration(masses["chirp_mass"], min(low, waveform.reference_frequency))
    duration = max(2 ** math.ceil(math.log2(_ROOM * length + 1)), _SHORTEST_SEGMENT)
    if duration > _LONGEST_SEGMENT:
        raise ValueError(
            f"its signal lasts {length:.0f} s, too long for a time-domain model; raise the minimum frequency "
            "and the reference frequency, or choose a frequency-domain model"
        )
    return TimeDomainWaveform(waveform.approximant, waveform.reference_frequency, duration, low, high)
