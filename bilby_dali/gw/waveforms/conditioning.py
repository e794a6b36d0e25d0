"""How LAL starts and tapers a time-domain waveform before it takes the Fourier transform."""

from collections.abc import Sequence
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np

from ...core.arrays import Array

# These are LAL's own, from `SimInspiralTD` and `SimInspiralTDConditionStage1`.
_EXTRA_TIME_SHARE = 0.1
_EXTRA_CYCLES = 3.0
_GAIN_AT_MINIMUM = 0.99
_FILTER_ORDER = 8
# LAL's taper ends at the second peak of a polarisation, which on average is at this phase of (2, 2), in rad.
_MEAN_TAPER_PHASE = 1.5 * np.pi


class Start(NamedTuple):
    """How a generator starts and samples every waveform.

    Attributes
    ----------
    minimum_frequency, reference_frequency : float
        Of the (2, 2) mode, in Hz.
    is_early : bool
        Whether it starts below the minimum. See `Conditioning`.
    step : float
        Between samples, in s.
    """

    minimum_frequency: float
    reference_frequency: float
    is_early: bool
    step: float


class Conditioning(NamedTuple):
    """One binary's conditioning.

    Most models start early, fade in below the minimum frequency, and are high-pass filtered. Those whose
    parameters are defined at their start, such as eccentric ones, start at the minimum frequency and are
    tapered over their first cycle. That taper depends a little on the viewing angles.

    Attributes
    ----------
    minimum_frequency, start_frequency : float
        In Hz.
    fade_time : float
        In s. It is zero if the model does not start early.
    end_frequency : float
        That of the innermost stable orbit, in Hz. One cycle of it is tapered at the end.
    """

    minimum_frequency: float
    start_frequency: float
    fade_time: float
    end_frequency: float

    @classmethod
    def of(
        cls, masses: Sequence[float], spins: Sequence[float], minimum_frequency: float, starts_early: bool
    ) -> "Conditioning":
        """For two `masses` in solar masses, and their aligned `spins`."""
        end = 1 / (6**1.5 * np.pi * sum(masses) * lal.MTSUN_SI)
        if not starts_early:
            return cls(minimum_frequency, minimum_frequency, 0.0, end)
        lowest = min(minimum_frequency, end * (6 / 9) ** 1.5)
        kilograms = (masses[0] * lal.MSUN_SI, masses[1] * lal.MSUN_SI)
        chirp = lalsimulation.SimInspiralChirpTimeBound(lowest, *kilograms, *spins)
        final_spin = lalsimulation.SimInspiralFinalBlackHoleSpinBound(*spins)
        merger = lalsimulation.SimInspiralMergeTimeBound(*kilograms)
        merger += lalsimulation.SimInspiralRingdownTimeBound(sum(kilograms), final_spin)
        fade_time = _EXTRA_TIME_SHARE * chirp + _EXTRA_CYCLES / lowest
        start = lalsimulation.SimInspiralChirpStartFrequencyBound(chirp + merger + fade_time, *kilograms)
        return cls(minimum_frequency, start, fade_time, end)

    def window(self, dominant: Array, step: float) -> Array:
        """The factors of the first few samples, on average over viewing angles.

        `dominant` is the complex (2, 2) harmonic, at samples that are `step` s apart.
        """
        if self.fade_time:
            count = min(round(self.fade_time / step), len(dominant))
            return np.sin(np.pi / 2 * np.arange(count) / count) ** 2
        turns = np.abs(np.angle(dominant[1:] * dominant[:-1].conj()))
        count = max(int(np.searchsorted(np.cumsum(turns), _MEAN_TAPER_PHASE)), 2)
        position = np.arange(1, count) / count
        planck = 1 / (1 + np.exp(np.minimum(1 / position + 1 / (position - 1), 50)))
        return np.append(0.0, planck)

    def gain(self, frequencies: Array, step: float) -> Array:
        """The response of the high-pass filter, which is run forward and back, at `frequencies` in Hz."""
        if not self.fade_time:
            return np.ones(len(frequencies))
        ratio = np.tan(np.pi * self.minimum_frequency * step) / np.tan(np.pi * frequencies * step)
        return 1 / (1 + (1 / np.sqrt(_GAIN_AT_MINIMUM) - 1) * ratio ** (2 * _FILTER_ORDER))

    def applied(self, plus: Array, cross: Array, step: float) -> tuple[Array, float]:
        """Both polarisations as LAL conditions them, shape (2, samples), and the s cut from their start."""
        pair = []
        for values in (plus, cross):
            series = lal.CreateREAL8TimeSeries("", 0, 0.0, step, lal.DimensionlessUnit, len(values))
            series.data.data = values
            pair.append(series)
        if self.fade_time:
            lowest = min(self.minimum_frequency, self.end_frequency * (6 / 9) ** 1.5)
            lalsimulation.SimInspiralTDConditionStage1(*pair, self.fade_time, self.minimum_frequency)
            lalsimulation.SimInspiralTDConditionStage2(*pair, lowest, self.end_frequency)
        else:
            for series in pair:
                lalsimulation.SimInspiralREAL8WaveTaper(series.data, lalsimulation.SIM_INSPIRAL_TAPER_START)
        return np.array([series.data.data for series in pair]), float(pair[0].epoch)
