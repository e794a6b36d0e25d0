"""The detectors' antenna patterns and arrival times for a table of samples, from bilby or in one kernel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from bilby_cython.geometry import get_polarization_tensor_multiple_modes, time_delay_from_geocenter

from ...core.arrays import Array, Samples
from ..detectors.response import respond
from ..parameters.parameter_map import TIME
from ..setup import Setup
from .full_waveforms import ToSkyFrame
from .protocol import Times, as_rows, sky_columns


class Antennas(Protocol):
    """How the detectors see each sample."""

    def __call__(self, samples: Samples, times: Times | None) -> tuple[Array, Array]:
        """Patterns, shape (samples, detectors, 2), and arrivals in s into the data, (samples, detectors).

        With `times`, each signal is at the first of them, and the Earth stands as at the start of the data.
        """


@dataclass(frozen=True, eq=False)
class BilbysAntennas:
    """`Antennas` that call bilby for each sample. The check needs them, as it must share no form's faults."""

    setup: Setup
    to_sky_frame: ToSkyFrame

    def __call__(self, samples: Samples, times: Times | None) -> tuple[Array, Array]:
        """See `Antennas`."""
        setup = self.setup
        start = setup.observation.start_time
        views = sky_columns(samples, setup.time_reference)
        if times:
            views["geocent_time"] = np.full(len(times.first), start)
        skies = [self.to_sky_frame(view) for view in as_rows(views)]
        places = [(sky["ra"], sky["dec"], sky["geocent_time"]) for sky in skies]
        angles = samples["psi"].tolist()
        tensors = {}
        patterns = []
        arrivals = []
        for ifo in setup.observation.interferometers:
            fixed = getattr(ifo, "reference_time", None)  # The time of its antenna pattern, if it has one.
            if fixed not in tensors:
                tensors[fixed] = np.array(
                    [
                        get_polarization_tensor_multiple_modes(ra, dec, fixed or time, psi, ["plus", "cross"])
                        for (ra, dec, time), psi in zip(places, angles, strict=True)
                    ]
                )
            patterns.append(np.tensordot(tensors[fixed], ifo.geometry.detector_tensor))
            vertex = ifo.geometry.vertex
            arrivals.append(
                [place[2] - start + time_delay_from_geocenter(vertex, *place) for place in places]
            )
        return np.stack(patterns, axis=1), np.transpose(arrivals) + (times.first[:, None] if times else 0.0)


@dataclass(frozen=True, eq=False)
class CompiledAntennas:
    """`Antennas` from the forms' own kernel, which is far quicker."""

    setup: Setup

    def __call__(self, samples: Samples, times: Times | None) -> tuple[Array, Array]:
        """See `Antennas`."""
        setup = self.setup if times else self.setup.with_time_sampled
        columns = self.setup.parameter_map.columns(samples)
        origin = self.setup.parameter_map.reference_time - setup.observation.start_time
        if times:
            columns[TIME] = times.first - origin
        response = respond(setup.network, columns, columns.shape[1])
        return response[:2].T, response[2].T + (origin + columns[TIME, :, None])
