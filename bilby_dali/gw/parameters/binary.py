"""Functions of the intrinsic parameters in which an aligned-spin waveform is nearly polynomial.

The intrinsic parameters are a column of chirp mass, mass ratio, two aligned spins, two tidal deformabilities
and any extra parameters of the source model. Their *features* are five post-Newtonian phase coefficients, in
which the inspiral's phase is linear, and then the variables of the fitted polynomials.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled
from .constants import SOLAR_TIME

STANDARD_COLUMNS = ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "lambda_1", "lambda_2")
#: The first feature that is a variable of the polynomials.
VARIABLES = 4
#: The feature that holds the size of the tides.
TIDAL_ROOT = 8

_TIDAL_SOFTENING = 10.0  # Below any measurable tide. Stored expansions depend on it.
_PHASE_FEATURES = [VARIABLES, 0, 1, 2]
_PHASE_POWERS = np.array([-5, -3, -2, -1]) / 3


@compiled
def features(intrinsic: Array) -> Array:
    """The features, shape (features, n), of intrinsic parameters, shape (columns, n), in solar masses."""
    rows, count = intrinsic.shape
    result = np.empty((VARIABLES + rows, count))
    for i in range(count):
        ratio = intrinsic[1, i]
        chi_1 = intrinsic[2, i]
        chi_2 = intrinsic[3, i]
        first = 1 / (1 + ratio)
        second = ratio * first
        eta = first * second
        x = np.exp(-np.log(np.pi * SOLAR_TIME * intrinsic[0, i]) / 3)
        y = np.exp(-np.log(eta) / 5)
        newtonian = 3 / 128 * x**5
        v = y / x  # The orbital velocity at 1 Hz.
        chi_eff = first * chi_1 + second * chi_2
        spin_orbit = 113 / 3 * chi_eff - 38 / 3 * eta * (chi_1 + chi_2)
        spin_spin = -50 * chi_eff**2
        tide_1 = (1 + 11 * second) * first**4 * intrinsic[4, i]
        tide_2 = (1 + 11 * first) * second**4 * intrinsic[5, i]
        result[0, i] = newtonian * v**2 * (3715 / 756 + 55 / 9 * eta)
        result[1, i] = newtonian * v**3 * (spin_orbit - 16 * np.pi)
        result[2, i] = newtonian * v**4 * (30.103 + eta * (53.859 + 42.847 * eta) + spin_spin)
        result[3, i] = x
        result[4, i] = newtonian
        result[5, i] = -np.log(ratio) / 2  # Smooth through equal masses, and toward extreme ones.
        result[6, i] = chi_eff
        result[7, i] = first * chi_1 - second * chi_2
        # Some approximants' merger times are steep near zero tides, but smooth in this root.
        root = np.sqrt(abs(tide_1 + tide_2) + _TIDAL_SOFTENING)
        result[TIDAL_ROOT, i] = root / (4 * eta)
        result[9, i] = (tide_1 - tide_2) / (root * 4 * eta)
        for extra in range(6, rows):
            result[VARIABLES + extra, i] = intrinsic[extra, i]
    return result


def has_tides(features: Array) -> bool:
    """Whether any row of `features` has a tidal deformability."""
    without = np.sqrt(_TIDAL_SOFTENING) * np.cosh(features[:, VARIABLES + 1]) ** 2
    return bool(np.any(np.abs(features[:, TIDAL_ROOT] / without - 1) > 1e-12))


def inspiral_phase(features: Array, frequencies: Array) -> Array:
    """The dominant harmonic's phase to second post-Newtonian order, in rad.

    It only takes the fast oscillation out of a waveform, so its accuracy does not limit ours.
    `features` has shape (..., features), and the result (..., frequencies).
    """
    return -features[..., _PHASE_FEATURES] @ frequencies ** _PHASE_POWERS[:, None]
