"""The detectors' geometry, and the frame in which sky position and time are given."""

from typing import Any, NamedTuple

import numpy as np
from bilby.core.utils import speed_of_light
from bilby_cython.geometry import rotation_matrix_from_delta
from bilby_cython.time import greenwich_mean_sidereal_time
from scipy.spatial.transform import Rotation

from ...core.arrays import Array
from ...core.trigonometry import phasor
from ..parameters.constants import SIDEREAL_RATE


class Network(NamedTuple):
    """What the kernel needs to turn a direction into antenna patterns and delays.

    Attributes
    ----------
    tensors : ndarray, shape (detectors, 3, 3)
    positions : ndarray, shape (detectors, 3)
        In light seconds, from the place where the time parameter is measured.
    frame : ndarray, shape (3, 3)
        Turns the sky coordinates' axes into the Earth's.
    sidereal_time, sidereal_rate : float
        The angle, in rad, and its rate, in rad/s, to take from the longitude. Zero in the Earth's frame.
    """

    tensors: Array
    positions: Array
    frame: Array
    sidereal_time: float
    sidereal_rate: float

    @classmethod
    def of(
        cls,
        interferometers: Any,
        reference_time: float,
        reference_frame: Any = "sky",
        reference_ifo: Any = None,
        frozen_time: float | None = None,
    ) -> "Network":
        """The network of a bilby likelihood.

        Parameters
        ----------
        interferometers : bilby.gw.detector.InterferometerList
        reference_time : float
            The GPS time, in s, from which times are counted.
        reference_frame : "sky" or a pair of interferometers
        reference_ifo : bilby.gw.detector.Interferometer, optional
            Where time is measured, if not at the geocentre.
        frozen_time : float or None
            Hold the Earth as it stands at this GPS time, as bilby's time marginalisation does.
        """
        sidereal_time = greenwich_mean_sidereal_time(reference_time if frozen_time is None else frozen_time)
        tensors = []
        for ifo in interferometers:
            antenna_time = getattr(ifo, "reference_time", None)
            lag = 0.0 if antenna_time is None else greenwich_mean_sidereal_time(antenna_time) - sidereal_time
            turn = Rotation.from_rotvec([0, 0, lag]).as_matrix()
            tensors.append(turn @ ifo.geometry.detector_tensor @ turn.T)
        origin = 0.0 if reference_ifo is None else reference_ifo.vertex
        positions = (np.array([ifo.vertex for ifo in interferometers]) - origin) / speed_of_light
        if isinstance(reference_frame, str):
            rate = SIDEREAL_RATE if frozen_time is None else 0.0
            return cls(np.array(tensors), positions, np.eye(3), float(sidereal_time % (2 * np.pi)), rate)
        frame = rotation_matrix_from_delta(reference_frame[0].vertex - reference_frame[1].vertex)
        return cls(np.array(tensors), positions, np.ascontiguousarray(frame), 0.0, 0.0)

    @property
    def longest_delay(self) -> float:
        """The most, in s, by which an arrival time can differ from the time parameter."""
        return float(np.linalg.norm(self.positions, axis=1).max())

    def vertical(self, detector: int) -> Array:
        """The unit vector at right angles to a detector's arms."""
        return np.linalg.eigh(self.tensors[detector] @ self.tensors[detector])[1][:, 0]

    def about_baseline(self, snrs: Array) -> "Network":
        """The same network with its pole along the most informative baseline.

        One latitude is then one time delay, and negating the longitude mirrors the sky in the plane
        of the detectors, which they can hardly tell apart.
        """
        loudest = int(np.argmax(snrs))
        baselines = self.positions - self.positions[loudest]
        reach = np.linalg.norm(baselines, axis=1) * snrs
        vertical = self.vertical(loudest)
        pole = baselines[np.argmax(reach)] if reach.max() > 1e-3 else np.cross(vertical, [0.3, 0.5, 0.8])
        pole = pole / np.linalg.norm(pole)
        normals = np.cross(pole, baselines) * snrs[:, None]
        normal = normals[np.argmax(np.linalg.norm(normals, axis=1))]
        if np.linalg.norm(normal) < 1e-3:
            normal = vertical - pole * (vertical @ pole) + 1e-9 * np.cross(pole, [0.3, 0.5, 0.8])
        normal = normal / np.linalg.norm(normal)
        frame = np.column_stack([np.cross(normal, pole), normal, pole])
        return self._replace(frame=frame, sidereal_time=0.0, sidereal_rate=0.0)

    def direction(self, longitude: Array, sine_latitude: Array, time: Array | float) -> Array:
        """Unit vectors in the Earth's axes, shape (3, n), at `time` s from the reference time."""
        turn = phasor(longitude - self.sidereal_time - self.sidereal_rate * time)
        cosine = np.sqrt(1 - sine_latitude**2)
        return self.frame @ np.array([cosine * turn.real, cosine * turn.imag, sine_latitude])

    def sky_position(self, direction: Array, time: Array | float) -> tuple[Array, Array]:
        """The inverse of `direction`: longitude, in rad, and the sine of latitude."""
        x, y, z = self.frame.T @ direction
        return np.arctan2(y, x) + self.sidereal_time + self.sidereal_rate * time, np.clip(z, -1, 1)
