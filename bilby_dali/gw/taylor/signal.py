"""The signal in each detector, exactly as bilby's likelihood computes it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import Array, Parameters

#: Parameters to the strain in 1/Hz, of shape (detectors, frequencies), or None if the waveform fails.
Signal = Callable[[Parameters], Array | None]


class DetectorSignal:
    """A `Signal` from bilby's own objects, for any source model, sky frame and calibration model.

    Parameters
    ----------
    interferometers : bilby.gw.detector.InterferometerList
    generator : bilby.gw.WaveformGenerator
    frequencies : ndarray
        In Hz, on the generator's grid.
    get_sky_frame_parameters : callable, optional
        The likelihood's method, if the sky position or the time is given in a detector's frame.
    reference_ifo : bilby.gw.detector.Interferometer, optional
        The detector whose time is given, if it is not among `interferometers`.
    """

    def __init__(
        self,
        interferometers: Any,
        generator: Any,
        frequencies: Array,
        get_sky_frame_parameters: Callable[[dict[str, Any]], Parameters] | None = None,
        reference_ifo: Any = None,
    ) -> None:
        self._interferometers = interferometers
        self._generator = generator
        self._frequencies = frequencies
        self._get_sky_frame_parameters = get_sky_frame_parameters
        self._clocks = list(interferometers) if reference_ifo is None else [reference_ifo]
        self._index = np.rint(frequencies * generator.duration).astype(int)

    def __call__(self, parameters: Parameters) -> Array | None:
        """The strain in 1/Hz, of shape (detectors, frequencies), or None if the waveform fails."""
        polarisations = self._generator.frequency_domain_strain(dict(parameters))
        if polarisations is None:
            return None
        in_band = {mode: values[self._index] for mode, values in polarisations.items()}
        parameters = dict(parameters)
        if self._get_sky_frame_parameters is not None:
            parameters |= self._get_sky_frame_parameters(parameters)
            if lost := self._time_lost_to_rounding(parameters):
                turn = np.exp(-2j * np.pi * lost * self._frequencies)
                in_band = {mode: values * turn for mode, values in in_band.items()}
        return np.array(
            [
                ifo.get_detector_response(in_band, parameters, self._frequencies)
                for ifo in self._interferometers
            ]
        )

    def _time_lost_to_rounding(self, parameters: Parameters) -> float:
        """A detector's time comes back from bilby as a GPS time at the geocentre, in steps of 2e-7 s."""
        for ifo in self._clocks:
            if (time := parameters.get(f"{ifo.name}_time")) is not None:
                delay = ifo.time_delay_from_geocenter(parameters["ra"], parameters["dec"], time)
                lost = (time - parameters["geocent_time"]) - delay
                if abs(lost) <= np.spacing(time):
                    return float(lost)
        return 0.0
