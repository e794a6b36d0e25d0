"""Split the priors' parameters into intrinsic and extrinsic ones."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array, Parameters
from ....core.rows import Rows
from ...parameters.constants import SOLAR_TIME
from ...parameters.parameter_map import BINARY, ParameterMap
from ...parameters.polar import half_turn

#: An extrinsic sample has the extrinsic rows of `ParameterMap.columns`, and then phi_jl in this one.
AZIMUTH = BINARY
EXTRINSIC_ROWS = AZIMUTH + 1
_SPIN_KEYS = ("a_1", "tilt_1", "a_2", "tilt_2", "phi_12", "phi_jl")


@dataclass(frozen=True)
class Intrinsic(Rows):
    """Intrinsic parameters: masses, spins and tides.

    Attributes
    ----------
    aligned : ndarray, shape (n, columns)
        Chirp mass in solar masses, mass ratio, the aligned spins, tides and any more. See
        `parameters.binary`.
    in_plane : ndarray of complex, shape (n, 2)
        Each body's spin in the orbital plane, x + i y, where x is the direction of their sum.
    opening_angles : ndarray, shape (n,)
        The angle between the orbital and the total angular momentum at the reference frequency, in rad.
    """

    aligned: Array
    in_plane: Array
    opening_angles: Array

    @property
    def physical(self) -> Array:
        """The indices of those that a waveform model may be given."""
        is_finite = np.isfinite(self.aligned.sum(axis=1) + self.opening_angles)
        return np.flatnonzero(
            is_finite & (self.aligned[:, :2] > 0).all(axis=1) & (self.aligned[:, 4:6] >= 0).all(axis=1)
        )

    @property
    def masses(self) -> Array:
        """In solar masses, shape (n, 2)."""
        chirp_mass, ratio = self.aligned[:, :2].T
        first = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
        return np.array([first, first * ratio]).T


def read_points(
    parameter_map: ParameterMap, parameters: Parameters, reference_frequency: float, check: bool = False
) -> tuple[Intrinsic, Array]:
    """Split one point, or arrays of n points.

    Parameters
    ----------
    parameter_map : ParameterMap
    parameters : dict
    reference_frequency : float
        Where the spins are defined, in Hz.
    check : bool
        Whether to complain of a point outside the priors, as `ParameterMap.columns` does.

    Returns
    -------
    intrinsic : Intrinsic
    extrinsic : ndarray, shape (EXTRINSIC_ROWS, n)
    """
    columns = parameter_map.columns(parameters, check)
    spins = np.zeros((len(_SPIN_KEYS), columns.shape[1]))
    if parameter_map.precesses:
        values = {**parameter_map.prior.fixed, **parameters}
        if not set(_SPIN_KEYS) <= parameter_map.prior.priors.keys():
            values = parameter_map.converted(values)
        for row, key in enumerate(_SPIN_KEYS):
            spins[row] = values[key]
        if "theta_jn" in parameter_map.past_pole:
            spins[_SPIN_KEYS.index("phi_jl")] += half_turn("theta_jn", values["theta_jn"])
    a_1, tilt_1, a_2, tilt_2, phi_12, phi_jl = spins
    chirp_mass, ratio, chi_1, chi_2 = columns[BINARY : BINARY + 4]
    # Angular momenta are in units of the total mass squared.
    weight_1 = (1 + ratio) ** -2.0
    weight_2 = (1 + 1 / ratio) ** -2.0
    eta = ratio / (1 + ratio) ** 2
    in_plane = np.array([a_1 * np.sin(tilt_1), a_2 * np.sin(tilt_2) * np.exp(1j * phi_12)])
    total_in_plane = weight_1 * in_plane[0] + weight_2 * in_plane[1]
    # The orbit's angular momentum to the order at which LAL defines theta_jn.
    speed = np.cbrt(np.pi * SOLAR_TIME * reference_frequency * chirp_mass / eta**0.6)
    total_aligned = eta / speed * (1 + (1.5 + eta / 6) * speed**2) + weight_1 * chi_1 + weight_2 * chi_2
    opening_angles = np.arctan2(np.abs(total_in_plane), total_aligned) * parameter_map.precesses
    intrinsic = Intrinsic(
        columns[BINARY:].T, (in_plane * np.exp(-1j * np.angle(total_in_plane))).T, opening_angles
    )
    return intrinsic, np.vstack([columns[:BINARY], phi_jl])
