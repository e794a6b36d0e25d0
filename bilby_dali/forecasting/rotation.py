"""The detectors' response to a signal that lasts while the Earth turns.

By stationary phase, each frequency of an inspiral arrives at one time. So it takes the antenna patterns and
the delay of the Earth as it stood then.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled
from ..gw.constants import SOLAR_TIME


def time_to_merger(frequencies: Array, mass_1: float, mass_2: float) -> Array:
    """In s, for the dominant harmonic at second post-Newtonian order. Masses are in solar masses."""
    total = (mass_1 + mass_2) * SOLAR_TIME
    eta = mass_1 * mass_2 / (mass_1 + mass_2) ** 2
    v = np.cbrt(np.pi * total * frequencies)
    second = 3058673 / 508032 + eta * (5429 / 504 + 617 / 72 * eta)
    series = 1 + v * v * (743 / 252 + 11 / 3 * eta + v * (-32 / 5 * np.pi + v * second))
    return 5 / 256 * total / eta * series / v**8


@compiled
def project(
    polarisations: Array,
    frequencies: Array,
    longitudes: Array,
    dec: float,
    psi: float,
    time: float,
    tensors: Array,
    positions: Array,
) -> Array:
    """The strain in each detector, shape (detectors, frequencies).

    `longitudes` are the source's over the Earth, in rad, as each frequency arrives. `time` is the merger's
    at the geocentre, in s from the origin of phase, and `positions` are in light seconds.
    """
    strain = np.empty((len(tensors), len(frequencies)), dtype=np.complex128)
    sin_dec, cos_dec = math.sin(dec), math.cos(dec)
    sin_psi, cos_psi = math.sin(2 * psi), math.cos(2 * psi)
    for i in range(len(frequencies)):
        sine, cosine = math.sin(longitudes[i]), math.cos(longitudes[i])
        toward = (cos_dec * cosine, cos_dec * sine, sin_dec)
        south, east = (sin_dec * cosine, sin_dec * sine, -cos_dec), (-sine, cosine, 0.0)
        upright = polarisations[0, i] * cos_psi - polarisations[1, i] * sin_psi
        slanted = polarisations[0, i] * sin_psi + polarisations[1, i] * cos_psi
        for k in range(len(tensors)):
            plus = cross = 0.0
            arrival = time
            for a in range(3):
                arrival -= positions[k, a] * toward[a]
                for b in range(3):
                    plus += tensors[k, a, b] * (east[a] * east[b] - south[a] * south[b])
                    cross += tensors[k, a, b] * 2 * east[a] * south[b]
            angle = 2 * math.pi * frequencies[i] * arrival
            strain[k, i] = (plus * upright + cross * slanted) * complex(math.cos(angle), -math.sin(angle))
    return strain
