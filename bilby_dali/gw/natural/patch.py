"""The arrays of the natural form: as they are stored, and as the kernel reads them."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.lanes import padded

# The first outputs of a patch's map. Its natural coordinates follow.
LOG_NORM, ORBITAL_PHASE, ARRIVAL, COORDINATES = range(4)


class Patch(NamedTuple):
    """The expansion over one region of the intrinsic parameters.

    Attributes
    ----------
    centre, whitening : ndarray
        Take the polynomial variables to x, scaled so that the patch is trusted for |x| <= 1.
    map_recipe, map_coefficients : ndarray
        Polynomials in x for the three overall factors and the natural coordinates c, trusted for |c| <= 1.
    series_recipe, series_coefficients : ndarray
        The DALI series: polynomials in c for the basis waveforms' weights u, as (real, imaginary) pairs.
    edges : ndarray of int
        Where each harmonic's basis waveforms start and end.
    gram_factors : ndarray of complex, shape (detectors, basis, basis)
        (h|h) is the squared length of ``u @ factor``, so it is never negative.
    table : ndarray of complex64, shape (detectors, times, basis)
        (d|basis waveform) against arrival time, without the oscillation at the carrier frequency.
    start, rate, carrier : float
        The table's first time in s, and its sampling rate and carrier in Hz.
    alignment : float
        Added to the time shift, in s, it makes that continuous from patch to patch.
    """

    centre: Array
    whitening: Array
    map_recipe: Array
    map_coefficients: Array
    series_recipe: Array
    series_coefficients: Array
    edges: Array
    gram_factors: Array
    table: Array
    start: float
    rate: float
    carrier: float
    alignment: float


class Layout(NamedTuple):
    """What the patches share.

    Attributes
    ----------
    planes : ndarray, shape (nodes, features + 1)
        A tree that divides the prior. At each node, a normal and then the threshold of its product.
    children : ndarray of int, shape (nodes, 2)
        The node below and above each plane, or ``-1 - patch``.
    orders : ndarray of int
        Each harmonic's m.
    angular : ndarray
        Each harmonic's dependence on inclination.
    loudest : int
        The detector with the highest signal-to-noise ratio.
    """

    planes: Array
    children: Array
    orders: Array
    angular: Array
    loudest: int


def packed(patch: Patch) -> Patch:
    """The patch in real numbers, with each matrix `padded` and ready to multiply a block from the left."""
    triangles = np.asarray(np.linalg.qr(patch.gram_factors.transpose(0, 2, 1), mode="r"))
    real = np.empty((len(triangles), 2 * triangles.shape[1], 2 * triangles.shape[2]))
    real[:, ::2, ::2] = real[:, 1::2, 1::2] = triangles.real
    real[:, 1::2, ::2] = triangles.imag
    real[:, ::2, 1::2] = -triangles.imag
    return patch._replace(
        whitening=padded(patch.whitening),
        map_recipe=padded(patch.map_recipe, (0,)),
        map_coefficients=padded(patch.map_coefficients),
        series_recipe=padded(patch.series_recipe, (0,)),
        series_coefficients=padded(patch.series_coefficients.T),
        gram_factors=padded(real),
        table=patch.table.view(np.float32),
    )
