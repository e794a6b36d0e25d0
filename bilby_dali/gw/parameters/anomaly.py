"""How far an eccentric orbit's anomaly advances before the data can measure it.

The anomaly is given at the reference frequency, but is measured by later passages of periastron. So its
posterior winds with the masses, spins and eccentricity. Adding this advance unwinds it. That is a shear,
which keeps volume, so its accuracy affects only how well a proposal fits.
"""

import numpy as np

from ...core.arrays import Array
from .constants import SOLAR_TIME

# Eccentricity fades as the signal grows loud, so it is best measured at about this multiple of the frequency
# at which it is given.
_MEASURED_AT = 2.0
_CLOSEST = 0.13  # The largest squared orbital speed to follow. Periastron stops advancing smoothly at 1/6.
_STEPS = 12


def anomaly_advance(binaries: Array, eccentricity: Array, reference_frequency: float) -> Array:
    """The advance in rad, shape (n,), for `binaries` as in `parameters.binary`, shape (columns, n).

    The orbit shrinks as in TaylorT4 at second post-Newtonian order, faster by the leading eccentric factor.
    """
    chirp_mass, ratio, chi_1, chi_2 = binaries[:4]
    eta = ratio / (1 + ratio) ** 2
    chi_eff = (chi_1 + ratio * chi_2) / (1 + ratio)
    spin_orbit = 113 / 12 * chi_eff - 19 / 6 * eta * (chi_1 + chi_2)
    start = (np.pi * SOLAR_TIME * chirp_mass / eta**0.6 * reference_frequency) ** (2 / 3)
    span = np.log(np.clip(_CLOSEST / start, 1, _MEASURED_AT ** (2 / 3)))
    x = start * np.exp(span * (np.arange(_STEPS)[:, None] + 0.5) / _STEPS)
    e_squared = np.clip(eccentricity, 0, 0.9) ** 2 * (x / start) ** (-19 / 6)
    enhancement = (1 + 73 / 24 * e_squared + 37 / 96 * e_squared**2) / (1 - e_squared) ** 3.5
    corrections = 1 - (743 / 336 + 11 / 4 * eta) * x + (4 * np.pi - spin_orbit) * x**1.5
    corrections += (34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2) * x**2
    orbital_rate = 5 / (64 * eta) * x**-2.5 / (enhancement * corrections)  # rad for each unit of ln x
    # The radial frequency over the orbital one, nearly as for a test particle about a spinning black hole.
    radial_share = np.sqrt(np.maximum(1 - 6 * x + 8 * (1 - eta / 2) * chi_eff * x**1.5, 0.05))
    return np.mean(orbital_rate * radial_share, axis=0) * span
