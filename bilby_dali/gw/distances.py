"""Luminosity distance, redshift and comoving distance from one another, for whole arrays.

bilby solves for each point in turn. The forward map is cheap and smooth, so a spline inverts it.
"""

from typing import Any

import numpy as np
from bilby.gw.cosmology import get_cosmology
from scipy.interpolate import CubicSpline

from ..core.arrays import Parameters
from .names import DISTANCES


class DistanceTable:
    """The three distances in the cosmology that bilby is set to."""

    def __init__(self) -> None:
        cosmology, redshift = get_cosmology(), np.geomspace(1e-8, 1e3, 1200)
        luminosity, comoving = cosmology.luminosity_distance(redshift), cosmology.comoving_distance(redshift)
        table = np.log([luminosity.to_value("Mpc"), redshift, comoving.to_value("Mpc")])
        self._splines = {name: CubicSpline(row, table.T) for name, row in zip(DISTANCES, table, strict=True)}

    def complete(self, parameters: Parameters) -> dict[str, Any]:
        """`parameters`, which hold at least one of the three, with the others added."""
        given = next(name for name in DISTANCES if name in parameters)
        found = np.exp(self._splines[given](np.log(np.maximum(parameters[given], 1e-12))))
        return {**dict(zip(DISTANCES, found.T, strict=True)), **parameters}
