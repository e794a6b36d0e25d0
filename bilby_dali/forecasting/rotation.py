"""The detectors' response to a signal that lasts while the Earth turns.

By stationary phase, each frequency of an inspiral arrives at one time. So it takes the antenna patterns and
the delay of the Earth as it stood then.
"""

import numpy as np

from ..core.arrays import Array, Parameters
from ..core.compiled import compiled
from ..gw.detectors.network import Network
from ..gw.detectors.response import respond
from ..gw.parameters.constants import SOLAR_TIME
from ..gw.parameters.parameter_map import BINARY, LONGITUDE, PSI, SINE_LATITUDE, TIME


def time_to_merger(frequencies: Array, mass_1: float, mass_2: float) -> Array:
    """The time left to merger, in s, for the dominant harmonic at second post-Newtonian order.

    Parameters
    ----------
    frequencies : ndarray
        In Hz.
    mass_1 : float
        In solar masses, in the detector frame.
    mass_2 : float
        Likewise.
    """
    total = (mass_1 + mass_2) * SOLAR_TIME
    eta = mass_1 * mass_2 / (mass_1 + mass_2) ** 2
    v = np.cbrt(np.pi * total * frequencies)
    second = 3058673 / 508032 + eta * (5429 / 504 + 617 / 72 * eta)
    series = 1 + v * v * (743 / 252 + 11 / 3 * eta + v * (-32 / 5 * np.pi + v * second))
    return 5 / 256 * total / eta * series / v**8


def project(
    polarisations: Array, frequencies: Array, before: Array | float, parameters: Parameters, network: Network
) -> Array:
    """The strain in each detector as the Earth turns, shape (detectors, frequencies).

    Parameters
    ----------
    polarisations : ndarray of complex, shape (2, frequencies)
        Plus and cross.
    frequencies : ndarray
        In Hz.
    before : ndarray or float
        How long before the merger each frequency arrives, in s.
    parameters : dict
        With ra, dec, psi and, as geocent_time, the merger's time in s from the network's reference time.
    network : Network
    """
    time = parameters["geocent_time"]
    columns = np.empty((BINARY, len(frequencies)))
    columns[LONGITUDE] = parameters["ra"]
    columns[SINE_LATITUDE] = np.sin(parameters["dec"])
    columns[PSI] = parameters["psi"]
    columns[TIME] = time - before
    return _project(polarisations, frequencies, time, respond(network, columns, len(frequencies)))


@compiled
def _project(polarisations: Array, frequencies: Array, time: float, response: Array) -> Array:
    strain = np.empty(response.shape[1:], dtype=np.complex128)
    for k in range(len(strain)):
        for i in range(len(frequencies)):
            seen = response[0, k, i] * polarisations[0, i] + response[1, k, i] * polarisations[1, i]
            angle = 2 * np.pi * frequencies[i] * (time + response[2, k, i])
            strain[k, i] = seen * complex(np.cos(angle), -np.sin(angle))
    return strain
