"""The free intrinsic parameters (masses, spins and tides) as coordinates in a unit cube."""

import numpy as np

from ....core.arrays import Array, Parameters, Samples
from ....sampling.extent import extent
from ...parameters.anomaly import anomaly_advance
from ...parameters.binary import STANDARD_COLUMNS
from ...parameters.names import range_of
from ...parameters.parameter_map import ParameterMap
from ...parameters.polar import passes_pole

_TAIL = 1e-9  # How far inside the cube's faces every point is kept.
# These two shape the map of a spin so that an isotropic prior with a uniform size is nearly flat in the cube.
_CUBIC = 0.55
#: As a share of the largest spin. Below it, that prior's density rises without bound in the cube, and the
#: rare draws there get outsize weights. A smaller core crowds the large in-plane spins closer together.
SPIN_CORE = 3e-4


class IntrinsicCube:
    """Converts between the unit cube and the intrinsic parameters.

    Each parameter is linear in one coordinate, except for a spin whose magnitude and tilt both have wide
    priors. That has its aligned component in the place of its magnitude, since the data measure it best, and
    its in-plane component in the place of its tilt. An eccentric orbit's anomaly is taken where it is
    measured.

    Parameters
    ----------
    parameter_map : ParameterMap
    spin_core : float
        See `SPIN_CORE`. A stored expansion keeps the one that it was built with.

    Attributes
    ----------
    keys : list of str
    size : int
        The number of coordinates. With no free key there is one that means nothing.
    periodic : ndarray of bool, shape (size,)
    unseen : list of int
        The coordinates of which an aligned-spin template says nothing.
    """

    def __init__(self, parameter_map: ParameterMap, spin_core: float = SPIN_CORE) -> None:
        self._map = parameter_map
        self._spin_core = spin_core
        prior = parameter_map.prior
        self.keys = [key for key in prior.keys if key in parameter_map.intrinsic_keys or key == "phi_12"]
        self._low, high = np.transpose(
            [extent(prior, key, range_of(key)) for key in self.keys] or [(0.0, 1.0)]
        )
        self._width = high - self._low
        self.size = len(high)
        self.periodic = np.array([prior.periodic[prior.keys.index(key)] for key in self.keys] or [False])
        index = {key: column for column, key in enumerate(self.keys)}
        pairs = [
            (index.get(f"a_{body}"), index.get(f"tilt_{body}", index.get(f"cos_tilt_{body}")))
            for body in "12"
        ]
        self._spins = [
            (size, tilt, float(high[size]))
            for size, tilt in pairs
            if size is not None
            and tilt is not None
            and 0 <= self._low[size] < high[size] / 5
            and self._width[tilt] > 1.5
            and not passes_pole(prior, self.keys[tilt])
        ]
        self.unseen = [tilt for _, tilt, _ in self._spins] + [index[key] for key in index if key == "phi_12"]
        self.unseen += [] if self.keys else [0]
        self._anomaly = None
        if "mean_per_ano" in index and "eccentricity" in parameter_map.extra_keys:
            self.unseen.append(index["mean_per_ano"])
            if np.isclose(self._width[index["mean_per_ano"]], 2 * np.pi, rtol=1e-3):
                self._anomaly = index["mean_per_ano"]
                self.periodic[self._anomaly] = True

    def _winding(self, values: Array) -> Array:
        """The turns by which the anomaly advances, for intrinsic parameters of shape (n, keys)."""
        others = np.resize(self._map.survey, (len(values), self._map.survey.shape[1]))
        others[:, [self._map.prior.keys.index(key) for key in self.keys]] = values
        binaries = self._map.binaries(others)
        eccentricity = binaries[len(STANDARD_COLUMNS) + self._map.extra_keys.index("eccentricity")]
        with np.errstate(invalid="ignore"):
            advance = anomaly_advance(binaries, eccentricity, self._map.reference_frequency)
        return np.nan_to_num(advance) / (2 * np.pi)

    def to_parameters(self, points: Array) -> tuple[Samples, Array]:
        """The parameters of `points`, shape (n, size), by name, and the log of the Jacobian at each."""
        values = self._low + self._width * points
        log_volumes = np.tile(np.log(self._width), (len(points), 1))
        for magnitude, tilt, largest in self._spins:
            x = 2 * points[:, magnitude] - 1
            aligned = largest * x * (1 - _CUBIC + _CUBIC * x**2)
            core, reach = _in_plane_scales(aligned, largest, self._spin_core)
            in_plane = core * np.sinh(reach * points[:, tilt]) + 1e-300
            spin = np.hypot(aligned, in_plane)
            values[:, magnitude] = spin
            is_cosine = self.keys[tilt].startswith("cos")
            values[:, tilt] = aligned / spin if is_cosine else np.arctan2(in_plane, aligned)
            log_volumes[:, magnitude] = np.log(2 * largest * (1 - _CUBIC + 3 * _CUBIC * x**2) / spin)
            log_volumes[:, tilt] = np.log(
                np.hypot(in_plane, core) * reach * (in_plane / spin if is_cosine else 1) + 1e-300
            )
        if self._anomaly is not None:
            turns = (points[:, self._anomaly] - self._winding(values)) % 1
            values[:, self._anomaly] = self._low[self._anomaly] + self._width[self._anomaly] * turns
        return dict(zip(self.keys, values.T, strict=False)), log_volumes.sum(axis=1)

    def with_any_extrinsic(self, cube: Array) -> Samples:
        """Complete points of the cube, with draws of the prior for the other parameters."""
        survey = self._map.survey
        filler = self._map.prior.as_samples(np.resize(survey, (len(cube), survey.shape[1])))
        return filler | self.to_parameters(cube)[0]

    def from_parameters(self, samples: Parameters) -> Array:
        """The points of the cube, shape (n, size), for arrays of parameters."""
        values = np.column_stack([samples[key] for key in self.keys or list(samples)[:1]])
        points = (values - self._low) / self._width
        for magnitude, tilt, largest in self._spins:
            cosine = values[:, tilt] if self.keys[tilt].startswith("cos") else np.cos(values[:, tilt])
            aligned = values[:, magnitude] * cosine
            scale = 2 * np.sqrt((1 - _CUBIC) / (3 * _CUBIC))  # The cubic's one real root.
            points[:, magnitude] = (
                1 + scale * np.sinh(np.arcsinh(3 * aligned / largest / (1 - _CUBIC) / scale) / 3)
            ) / 2
            core, reach = _in_plane_scales(aligned, largest, self._spin_core)
            points[:, tilt] = np.arcsinh(values[:, magnitude] * np.sqrt(1 - cosine**2) / core) / (
                reach + 1e-300
            )
        if self._anomaly is not None:
            points[:, self._anomaly] = (points[:, self._anomaly] + self._winding(values)) % 1
        return np.clip(points, _TAIL, 1 - _TAIL)


def _in_plane_scales(aligned: Array, largest: float, spin_core: float) -> tuple[Array, Array]:
    core = np.hypot(aligned, spin_core * largest)
    return core, np.arcsinh(np.sqrt(np.maximum(largest**2 - aligned**2, 0)) / core)
