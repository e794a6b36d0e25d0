"""Redshift and luminosity distance, as functions smooth enough to differentiate three times.

astropy inverts distances by root finding, to about 1e-8 and in milliseconds. These Chebyshev series are
smooth to rounding error and take microseconds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from bilby.gw.cosmology import get_cosmology
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import CubicSpline

from ...core.arrays import Array, Parameters
from .names import DISTANCES

_MAX_REDSHIFT = 200.0
_TERMS = 48
_DEGREES = np.arange(_TERMS)
_RADII, _RADIAL_WEIGHTS = legendre.leggauss(10)
_FITTED: dict[str, "Distances"] = {}


@dataclass(frozen=True)
class Distances:
    """Series for ``ln(d_L H0 / (c z))`` in terms of either variable.

    Attributes
    ----------
    hubble_distance : float
        ``c / H0`` in Mpc.
    farthest : float
        ``ln(1 + d_L H0 / c)`` at the end of the fit.
    by_redshift, by_distance : ndarray
    curvature : float
        The density parameter of curvature today.
    """

    hubble_distance: float
    farthest: float
    by_redshift: Array
    by_distance: Array
    curvature: float = 0.0

    @classmethod
    def current(cls) -> "Distances":
        """Those of the cosmology that bilby is set to."""
        cosmology = get_cosmology()
        if repr(cosmology) not in _FITTED:
            _FITTED[repr(cosmology)] = cls._fit(cosmology)
        return _FITTED[repr(cosmology)]

    @classmethod
    def _fit(cls, cosmology: Any) -> "Distances":
        grid = chebyshev.chebpts1(8 * _TERMS)
        logarithm = (grid + 1) / 2 * np.log1p(_MAX_REDSHIFT)
        nodes, weights = legendre.leggauss(64)
        inner = np.expm1(np.outer(logarithm, (nodes + 1) / 2))
        radial = logarithm / 2 * (((1 + inner) * cosmology.inv_efunc(inner)) @ weights)
        curvature = float(cosmology.Ok0) if abs(cosmology.Ok0) > 1e-12 else 0.0
        distance = np.exp(logarithm) * _bend(radial, curvature, np.sinh, np.sin)
        excess = np.log(distance / np.expm1(logarithm))
        farthest = float(np.log1p(distance.max()))
        return cls(
            float(cosmology.hubble_distance.to_value("Mpc")),
            farthest,
            chebyshev.chebfit(grid, excess, _TERMS - 1),
            chebyshev.chebfit(2 * np.log1p(distance) / farthest - 1, excess, _TERMS - 1),
            curvature,
        )

    def luminosity_distance(self, redshift: Any) -> Any:
        """In Mpc."""
        excess = _series(self.by_redshift, np.log1p(redshift) / np.log1p(_MAX_REDSHIFT))
        return self.hubble_distance * redshift * np.exp(excess)

    def redshift(self, luminosity_distance: Any) -> Any:
        """From a distance in Mpc."""
        scaled = luminosity_distance / self.hubble_distance
        return scaled * np.exp(-_series(self.by_distance, np.log1p(scaled) / self.farthest))

    def redshift_from_comoving(self, comoving_distance: Any) -> Any:
        """From a comoving distance in Mpc, by Newton's method."""
        redshift = comoving_distance / self.hubble_distance
        for _ in range(20):
            here, beyond = (
                self.comoving_distance(self.luminosity_distance(z), z) for z in (redshift, redshift + 1e-6)
            )
            redshift = redshift + (comoving_distance - here) * 1e-6 / (beyond - here)
        return redshift

    def comoving_distance(self, luminosity_distance: Any, redshift: Any) -> Any:
        """Along the line of sight, in Mpc."""
        transverse = luminosity_distance / (1 + redshift)
        return _bend(transverse, self.curvature / self.hubble_distance**2, np.arcsinh, np.arcsin)

    def comoving_volume(self, comoving_distance: Any) -> Any:
        """In Mpc^3. A quadrature, since the closed form loses its digits nearby."""
        radii = np.multiply.outer(comoving_distance, (_RADII + 1) / 2)
        transverse = _bend(radii, self.curvature / self.hubble_distance**2, np.sinh, np.sin)
        return 2 * np.pi * comoving_distance * (transverse**2 @ _RADIAL_WEIGHTS)

    def complete(self, parameters: Parameters) -> dict[str, Any]:
        """`parameters`, which hold at least one of the three distances, with the others added.

        It reads splines of the series, which on large arrays are ten times as quick.
        """
        given = next(name for name in DISTANCES if name in parameters)
        found = np.exp(self._splines[given](np.log(np.maximum(parameters[given], 1e-12))))
        return {**dict(zip(DISTANCES, found.T, strict=True)), **parameters}

    @cached_property
    def _splines(self) -> dict[str, CubicSpline]:
        redshift = np.geomspace(1e-8, _MAX_REDSHIFT, 1200)
        luminosity = self.luminosity_distance(redshift)
        table = np.log([luminosity, redshift, self.comoving_distance(luminosity, redshift)])
        return {name: CubicSpline(row, table.T) for name, row in zip(DISTANCES, table, strict=True)}


def _bend(length: Any, curvature: float, if_open: Any, if_closed: Any) -> Any:
    """Between radial and transverse distance, in the units that `curvature` is the inverse square of."""
    root = np.sqrt(abs(curvature))
    return (if_open if curvature > 0 else if_closed)(root * length) / root if root else length


def _series(coefficients: Array, share: Any) -> Any:
    angle = np.arccos(2 * np.minimum(share, 1.0) - 1)
    return np.cos(np.multiply.outer(angle, _DEGREES)) @ coefficients
