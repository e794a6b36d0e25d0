"""From the parameters that a user's priors name to the columns that the kernel reads."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from bilby.gw import conversion

from ...core.arrays import Array, Parameters, Samples
from ...core.circle import wrap
from ...sampling.priors import VectorPrior, as_prior_dict
from .binary import STANDARD_COLUMNS
from .bodies import exchanged_samples
from .cosmology import Distances
from .distance_coupling import TRIALS, source_model_couples
from .names import (
    DISTANCES,
    INCLINATIONS,
    MASS_RATIOS,
    MASS_SCALES,
    PHASES,
    PRECESSING_SPINS,
    SPIN_AZIMUTHS,
    is_calibration,
)
from .polar import DRAWN_BY_COSINE, half_turn, passes_pole

# The extrinsic rows of the kernel's input. The binary's rows follow.
LONGITUDE, SINE_LATITUDE, PSI, COS_IOTA, PHASE, DISTANCE, TIME, BINARY = range(8)

_DISTANCE = "luminosity_distance"
_MASS_KEYS = {*MASS_SCALES, *MASS_RATIOS}
_READ_KEYS = {
    *STANDARD_COLUMNS,
    *PRECESSING_SPINS,
    "mass_1",
    "mass_2",
    "theta_jn",
    "phase",
    "luminosity_distance",
}
_STANDARD_CONVERSIONS = (
    conversion.convert_to_lal_binary_black_hole_parameters,
    conversion.convert_to_lal_binary_neutron_star_parameters,
)


class ParameterMap:
    """Reads any parametrisation that the waveform generator's conversion function accepts.

    Parameters
    ----------
    generator : bilby.gw.WaveformGenerator
    priors : bilby.core.prior.PriorDict
    sky_keys : tuple of str
        ("ra", "dec") or ("azimuth", "zenith").
    time_key : str

    Attributes
    ----------
    prior : VectorPrior
        The priors without calibration, which the polynomial does not hold.
    intrinsic_keys : list of str
        The free parameters that shape the aligned-spin waveform.
    distance_is_intrinsic : bool
        Whether distance changes the waveform's shape, as with source-frame masses or modified dispersion.
    passes_distance : bool
        Whether the source model itself does so, and must be called at the true distance.
    shaping_angles : list of str
        The free angles of the sky and polarisation that the source model takes, and that so are intrinsic.
    reference_frequency : float
        The generator's, in Hz.
    reference_time : float
        The middle of the time prior, in GPS seconds. The kernel's times are offsets from it.
    precesses : bool
        Whether the priors allow spins out of line with the orbit.
    past_pole : set of str
        The polar angles whose priors reach beyond their usual range.
    """

    def __init__(
        self,
        generator: Any,
        priors: Any,
        sky_keys: tuple[str, str] = ("ra", "dec"),
        time_key: str = "geocent_time",
    ) -> None:
        self.sky_keys = sky_keys
        self.time_key = time_key
        self._conversion = generator.parameter_conversion
        self.source_keys = set(generator.source_parameter_keys)
        self.extra_keys = sorted(self.source_keys - _READ_KEYS - _MASS_KEYS)
        self._tidal = bool({"lambda_1", "lambda_2"} & self.source_keys)
        priors = as_prior_dict(priors)
        passengers = {"time_jitter", *filter(is_calibration, priors)}
        for key in passengers & priors.keys():
            del priors[key]
        self.prior = VectorPrior(priors, self.with_distances)
        self.prior.require_continuous()
        named = {*self.prior.keys, *self.prior.fixed}
        self._require((*sky_keys, time_key, "psi"), named)
        if not self.prior.keys:
            raise ValueError("Every parameter is fixed, so there is nothing to expand. Free at least one.")
        # Spanning the priors is a fixed quadrature, so that every run classifies them alike.
        self.survey = self.prior.draw(300, np.random.default_rng(0))
        surveyed = self.prior.fixed | self.prior.as_samples(self.survey)
        self.time_range = self.prior.bounds(time_key)
        if not np.isfinite(np.ptp(self.time_range)):
            middle = np.mean(surveyed[time_key])
            width = np.ptp(surveyed[time_key])
            self.time_range = (middle - 1.5 * width, middle + 1.5 * width)
        self.reference_time = float(np.mean(self.time_range))
        converted = self.converted(surveyed)
        if not {"mass_1", "mass_2"} <= converted.keys():
            raise NotImplementedError(
                "The natural form needs a compact binary, but the priors give no pair of masses. Add "
                "chirp_mass and mass_ratio. For another kind of source, pass both coordinates=[...] and "
                "fiducial_parameters, with a value near the peak for every free parameter."
            )
        self._require({*self.source_keys, "luminosity_distance", "theta_jn", "phase"}, converted.keys())
        in_plane = [converted.get(f"a_{i}", 0) * np.sin(converted.get(f"tilt_{i}", 0)) for i in (1, 2)]
        self.precesses = any(np.max(np.abs(spin)) > 1e-9 for spin in in_plane)
        self.past_pole = {key for key in DRAWN_BY_COSINE if passes_pole(self.prior, key)}
        self.reference_frequency = float(generator.waveform_arguments.get("reference_frequency", 50.0))
        self._classify(generator, named, surveyed, converted)
        self._plain_keys = named | passengers if self._needs_no_conversion(named) else set()
        self._refuse_idle_parameters(surveyed, converted)
        self._limits = self._find_limits()

    @staticmethod
    def _require(keys: Any, available: Any) -> None:
        missing = sorted(set(keys) - set(available))
        if missing:
            raise ValueError(
                f"The priors leave out {', '.join(missing)}. Give each a prior or a fixed value."
            )

    def _classify(self, generator: Any, named: set[str], surveyed: Parameters, converted: Parameters) -> None:
        """Decide which free parameters are intrinsic. Distance is, unless it only scales the waveform."""
        table = np.array([np.broadcast_to(converted[key], len(self.survey)) for key in self.source_keys])
        sources = [dict(zip(self.source_keys, column, strict=True)) for column in table.T[:TRIALS].tolist()]
        self.passes_distance = _DISTANCE in self.source_keys and source_model_couples(generator, sources)
        # A deviation that gathers on the way enters as its product with the distance, which a linear chart of
        # the templates could not follow.
        self._times_distance = list(self.extra_keys) if self.passes_distance else []
        self.extra_keys += [_DISTANCE] if self.passes_distance else []
        self.distance_is_intrinsic = (
            self.passes_distance
            or any(key.endswith("_source") or key.startswith("eos_") for key in named)
            or any(self._reaches(key, surveyed, converted, {_DISTANCE}) for key in DISTANCES if key in named)
        )
        extrinsic = {*self.sky_keys, self.time_key, "psi", *PHASES, *INCLINATIONS, *SPIN_AZIMUTHS}
        extrinsic |= set() if self.distance_is_intrinsic else set(DISTANCES)
        views = [key for key in (*self.sky_keys, "psi") if key in self.prior.keys]
        self.shaping_angles = [key for key in views if self._reaches(key, surveyed, converted, {"phase"})]
        extrinsic -= set(self.shaping_angles)
        self.intrinsic_keys = [key for key in self.prior.keys if key not in extrinsic]

    def _reaches(self, key: str, surveyed: Parameters, converted: Parameters, ignored: set[str]) -> bool:
        """Whether the parameter `key` changes any of the source model's arguments but the `ignored`."""
        if key not in self.prior.keys:
            return False
        changed = self.converted({**surveyed, key: surveyed[key][::-1]})
        return not all(
            np.array_equal(changed[name], converted[name], equal_nan=True)
            for name in self.source_keys - ignored
        )

    def _needs_no_conversion(self, named: set[str]) -> bool:
        pairs = [{"mass_1", "mass_2"}, {"chirp_mass", "mass_ratio"}]
        return (
            self._conversion in _STANDARD_CONVERSIONS
            and named <= {*_READ_KEYS, *self.extra_keys, *self.sky_keys, self.time_key, "psi", "cos_theta_jn"}
            and named & _MASS_KEYS in pairs
            and not (named & {"chi_1", "chi_2"} and named & {"a_1", "a_2", "tilt_1", "tilt_2"})
            and ("tilt_1" in named, "tilt_2" in named) == ("a_1" in named, "a_2" in named)
            and ("lambda_1" in named) == ("lambda_2" in named)
        )

    def _refuse_idle_parameters(self, surveyed: Parameters, converted: Parameters) -> None:
        for key in self.intrinsic_keys:
            if not self._reaches(key, surveyed, converted, set()):
                raise ValueError(
                    f"{key} is free in the priors but does not reach the waveform. Remove it, fix it, "
                    "or use a source model and parameter_conversion that take it."
                )

    def _find_limits(self) -> list[tuple[int, str, float, float]]:
        """The range of each row over which the expansion is built, where the priors state it."""
        early, late = (time - self.reference_time for time in self.time_range)
        limits = [(TIME, self.time_key, early, late)]
        binaries = self.binaries(self.survey)
        for row, name in enumerate((*STANDARD_COLUMNS, *self.extra_keys)):
            if np.ptp(binaries[row]) <= 1e-12 * abs(binaries[row, 0]):
                limits.append((BINARY + row, name, binaries[row, 0], binaries[row, 0]))
            elif name in self.prior.keys:
                limits.append((BINARY + row, name, *self.prior.bounds(name)))
        slack = [1e-6 * max(abs(low), abs(high), 1) for _, _, low, high in limits]
        return [(r, n, float(lo - s), float(hi + s)) for (r, n, lo, hi), s in zip(limits, slack, strict=True)]

    @cached_property
    def _distances(self) -> Distances:
        return Distances.current()

    def with_distances(self, parameters: Parameters) -> dict[str, Any]:
        """Add the cosmological distances that bilby would otherwise solve for, point by point."""
        given = next((key for key in DISTANCES if key in parameters), None)
        if given and (given != "luminosity_distance" or any(key.endswith("_source") for key in parameters)):
            return self._distances.complete(parameters)
        return dict(parameters)

    def converted(self, parameters: Parameters) -> dict[str, Any]:
        """`parameters`, scalars or arrays, with the source model's own added."""
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self._conversion(self.with_distances(parameters))[0]
        return conversion.generate_component_masses(values)

    def _read(self, parameters: Parameters, maths: Any) -> list[Any]:
        values = {**self.prior.fixed, **parameters}
        if not values.keys() <= self._plain_keys:
            # With these, bilby divides zero by zero at zero spin. The aligned spins do not need them.
            values = self.converted({k: v for k, v in values.items() if not k.endswith("_in_plane")})
        if "mass_1" in values:
            ratio = values["mass_2"] / values["mass_1"]
            chirp_mass = values["mass_1"] * ratio**0.6 / (1 + ratio) ** 0.2
        else:
            chirp_mass = values["chirp_mass"]
            ratio = values["mass_ratio"]
        longitude, latitude = self.sky_keys
        if latitude in self.past_pole:
            values[longitude] = values[longitude] + half_turn(latitude, values[latitude])
        if "theta_jn" in self.past_pole and not self.precesses:  # With precession, phi_jl takes the turn.
            values["phase"] = values["phase"] + half_turn("theta_jn", values["theta_jn"])
        return [
            values[longitude],
            maths.sin(values["dec"]) if latitude == "dec" else maths.cos(values["zenith"]),
            values["psi"],
            values["cos_theta_jn"] if "cos_theta_jn" in values else maths.cos(values["theta_jn"]),
            values["phase"],
            values["luminosity_distance"],
            values[self.time_key] - self.reference_time,
            chirp_mass,
            ratio,
            values["chi_1"]
            if "chi_1" in values
            else values.get("a_1", 0) * maths.cos(values.get("tilt_1", 0)),
            values["chi_2"]
            if "chi_2" in values
            else values.get("a_2", 0) * maths.cos(values.get("tilt_2", 0)),
            values.get("lambda_1", 0.0) if self._tidal else 0.0,
            values.get("lambda_2", 0.0) if self._tidal else 0.0,
            *[values[key] for key in self.extra_keys],
            *[values[key] * values[_DISTANCE] for key in self._times_distance],
        ]

    def column(self, parameters: Parameters) -> Array:
        """The kernel's input for one point, checked against the priors. Shape (rows, 1)."""
        values = self._read(parameters, math)
        for row, name, low, high in self._limits:
            if not low <= values[row] <= high:
                self._complain(name)
        return np.array(values, dtype=float).reshape(-1, 1)

    def columns(self, parameters: Parameters, check: bool = False) -> Array:
        """The kernel's input for arrays of points. Shape (rows, n)."""
        values = self._read(parameters, np)
        columns = np.empty((len(values), max(map(np.size, (*values, *parameters.values())))))
        for row, value in enumerate(values):
            columns[row] = value
        for row, name, low, high in self._limits if check else ():
            if columns[row].min() < low or columns[row].max() > high:
                self._complain(name)
        return columns

    def binaries(self, points: Array) -> Array:
        """The binary of each row of the prior's free parameters. Shape (columns, n)."""
        return self.columns(self.prior.as_samples(points))[BINARY:]

    def swapped(self, points: Array) -> Array:
        """The same binaries with their two bodies exchanged, for those that the prior allows so."""
        flips = self.precesses and "phi_12" in self.prior.keys
        least_phi_12 = self.prior.bounds("phi_12")[0] if flips else None
        values = exchanged_samples(self.prior.as_samples(points), least_phi_12)
        if values is None:
            return points[:0]
        rows = self.prior.as_points(values)
        return rows[self.prior.allows(rows)]

    def half_turned(self, samples: Samples) -> Samples:
        """The samples with the phase turned by pi. Like `swapped`, that changes the odd harmonics' sign."""
        phases = [key for key in PHASES if key in samples]
        return samples | {
            key: wrap(samples[key] + np.pi, self.prior.bounds(key)[0], 2 * np.pi) for key in phases
        }

    def _complain(self, name: str) -> None:
        _, _, low, high = next(limit for limit in self._limits if limit[1] == name)
        advice = "Build the likelihood with the priors that you sample."
        if high - low <= 3e-6 * max(abs(low), 1):
            raise ValueError(f"{name} was fixed when the expansion was built, and now differs. {advice}")
        warnings.warn(
            f"{name} is outside its prior, where the expansion does not hold. {advice}", stacklevel=4
        )

    def call_distances(self, binaries: Array) -> Array:
        """The distance in Mpc at which the source model is called for each column: 1, if that will do."""
        if not self.passes_distance:
            return np.ones(binaries.shape[1])
        return binaries[len(STANDARD_COLUMNS) + self.extra_keys.index(_DISTANCE)]

    def aligned_source(self, binary: Array) -> dict[str, float]:
        """The source model's arguments for one binary: aligned, face-on, and at `call_distances`."""
        return self.aligned_sources(binary[:, None])[0]

    def aligned_sources(self, binaries: Array) -> list[dict[str, float]]:
        """`aligned_source` for each column of `binaries`."""
        values: dict[str, Any] = dict(zip((*STANDARD_COLUMNS, *self.extra_keys), binaries, strict=False))
        ratio = values["mass_ratio"]
        mass_1 = values["chirp_mass"] * (1 + ratio) ** 0.2 / ratio**0.6
        values.update(mass_1=mass_1, mass_2=mass_1 * ratio, total_mass=mass_1 * (1 + ratio))
        values.update(symmetric_mass_ratio=ratio / (1 + ratio) ** 2)
        values.update(phi_12=0.0, phi_jl=0.0, theta_jn=0.0, phase=0.0)
        values[_DISTANCE] = self.call_distances(binaries)
        for body in "12":
            spin = values[f"chi_{body}"]
            values[f"a_{body}"] = abs(spin)
            values[f"tilt_{body}"] = np.where(spin < 0, np.pi, 0.0)
        keys = sorted(self.source_keys)
        table = np.empty((len(ratio), len(keys)))
        for column, key in enumerate(keys):
            table[:, column] = values[key]
        return [dict(zip(keys, row, strict=True)) for row in table.tolist()]
