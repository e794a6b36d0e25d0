"""Antenna patterns and delays, for many directions at once."""

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled
from ...core.trigonometry import cos_sin
from ..parameters.parameter_map import LONGITUDE, PSI, SINE_LATITUDE, TIME
from .network import Network


@compiled
def respond(network: Network, columns: Array, count: int) -> Array:
    """The plus and cross antenna patterns, and the delay in s.

    Parameters
    ----------
    network : Network
    columns : ndarray, shape (rows, points)
        As `ParameterMap.columns` gives them. Only the sky position, psi and time are read.
    count : int
        How many of the points to take.

    Returns
    -------
    ndarray, shape (3, detectors, count)
    """
    frame = network.frame
    tensors = network.tensors
    positions = network.positions
    response = np.empty((3, len(tensors), count))
    angles = np.empty((4, count))
    for i in range(count):
        angle = columns[LONGITUDE, i] - network.sidereal_time - network.sidereal_rate * columns[TIME, i]
        angles[0, i], angles[1, i] = cos_sin(angle)
        angles[2, i], angles[3, i] = cos_sin(2 * columns[PSI, i])
    for i in range(count):
        c = columns[SINE_LATITUDE, i]
        a = np.sqrt(1 - c * c) * angles[0, i]
        b = np.sqrt(1 - c * c) * angles[1, i]
        x = frame[0, 0] * a + frame[0, 1] * b + frame[0, 2] * c
        y = frame[1, 0] * a + frame[1, 1] * b + frame[1, 2] * c
        z = frame[2, 0] * a + frame[2, 1] * b + frame[2, 2] * c
        level = np.sqrt(x * x + y * y)
        cosine, sine = (x / level, y / level) if level > 0 else (angles[0, i], angles[1, i])
        south = (cosine * z, sine * z, -level)
        east = (-sine, cosine, 0.0)
        cos_psi = angles[2, i]
        sin_psi = angles[3, i]
        for k in range(len(tensors)):
            plus = cross = 0.0
            for p in range(3):
                on_south = (
                    tensors[k, p, 0] * south[0] + tensors[k, p, 1] * south[1] - tensors[k, p, 2] * level
                )
                on_east = tensors[k, p, 0] * east[0] + tensors[k, p, 1] * east[1]
                plus += east[p] * on_east - south[p] * on_south
                cross += 2 * east[p] * on_south
            response[0, k, i] = plus * cos_psi + cross * sin_psi
            response[1, k, i] = cross * cos_psi - plus * sin_psi
            response[2, k, i] = -(positions[k, 0] * x + positions[k, 1] * y + positions[k, 2] * z)
    return response
