"""Redshift and luminosity distance, as functions smooth enough to differentiate three times.

astropy inverts distances by root finding, to about 1e-8 and in milliseconds. These Chebyshev series are
smooth to rounding error and take microseconds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.gw.cosmology import get_cosmology
from numpy.polynomial import chebyshev, legendre

from ...core.arrays import Array

_MAX_REDSHIFT = 200.0
_TERMS = 48
_DEGREES = np.arange(_TERMS)
_FITTED: dict[str, "Distances"] = {}


@dataclass(frozen=True)
class Distances:
    """Series for ``ln(d_L H0 / (c z))`` in a flat cosmology, in terms of either variable.

    Attributes
    ----------
    hubble_distance : float
        ``c / H0`` in Mpc.
    farthest : float
        ``ln(1 + d_L H0 / c)`` at the end of the fit.
    by_redshift, by_distance : ndarray
    """

    hubble_distance: float
    farthest: float
    by_redshift: Array
    by_distance: Array

    @classmethod
    def current(cls) -> "Distances":
        """Those of the cosmology that bilby is set to."""
        cosmology = get_cosmology()
        if repr(cosmology) not in _FITTED:
            _FITTED[repr(cosmology)] = cls._fit(cosmology)
        return _FITTED[repr(cosmology)]

    @classmethod
    def _fit(cls, cosmology: Any) -> "Distances":
        if abs(cosmology.Ok0) > 1e-12:
            raise NotImplementedError(
                "Comoving and source-frame coordinates need a flat cosmology. "
                "Use luminosity_distance and detector-frame masses."
            )
        grid = chebyshev.chebpts1(8 * _TERMS)
        logarithm = (grid + 1) / 2 * np.log1p(_MAX_REDSHIFT)
        nodes, weights = legendre.leggauss(64)
        inner = np.expm1(np.outer(logarithm, (nodes + 1) / 2))
        distance = np.exp(logarithm) * logarithm / 2 * (((1 + inner) * cosmology.inv_efunc(inner)) @ weights)
        excess, farthest = np.log(distance / np.expm1(logarithm)), float(np.log1p(distance.max()))
        return cls(
            float(cosmology.hubble_distance.to_value("Mpc")),
            farthest,
            chebyshev.chebfit(grid, excess, _TERMS - 1),
            chebyshev.chebfit(2 * np.log1p(distance) / farthest - 1, excess, _TERMS - 1),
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
            here, beyond = (self.luminosity_distance(z) / (1 + z) for z in (redshift, redshift + 1e-6))
            redshift = redshift + (comoving_distance - here) * 1e-6 / (beyond - here)
        return redshift


def _series(coefficients: Array, share: Any) -> Any:
    angle = np.arccos(2 * np.minimum(share, 1.0) - 1)
    return np.cos(np.multiply.outer(angle, _DEGREES)) @ coefficients
