"""bilby's names for the parameters of a compact binary, in groups, with their ranges and periods."""

import math

#: The masses that redshift scales.
MASS_SCALES = ("mass_1", "mass_2", "chirp_mass", "total_mass")
MASS_RATIOS = ("mass_ratio", "symmetric_mass_ratio")
#: In order of precedence, which is bilby's: the component masses win.
MASSES = (
    *("mass_1", "mass_2", "chirp_mass", "mass_ratio", "total_mass", "symmetric_mass_ratio"),
    *(f"{name}_source" for name in MASS_SCALES),
)
DISTANCES = ("luminosity_distance", "redshift", "comoving_distance")
ALIGNED_SPINS = ("chi_1", "chi_2")
SPIN_AZIMUTHS = ("phi_12", "phi_jl")
PRECESSING_SPINS = ("a_1", "a_2", "tilt_1", "tilt_2", *SPIN_AZIMUTHS)
SPINS = (*ALIGNED_SPINS, *PRECESSING_SPINS, "cos_tilt_1", "cos_tilt_2")
CARTESIAN_SPINS = tuple(f"spin_{body}{axis}" for body in "12" for axis in "xyz")
#: Any of these lets a spin leave the orbit's axis.
PRECESSION = ("tilt_1", "tilt_2", "cos_tilt_1", "cos_tilt_2", "chi_1_in_plane", "chi_2_in_plane")
TIDES = ("lambda_1", "lambda_2", "lambda_tilde", "delta_lambda_tilde")
#: Any of these gives a body tides.
ALL_TIDES = (*TIDES, "lambda_symmetric")
#: At the reference frequency. The second is the mean anomaly, in rad.
ORBIT = ("eccentricity", "mean_per_ano")
INCLINATIONS = ("theta_jn", "cos_theta_jn")
PHASES = ("phase", "delta_phase")
POLAR_ANGLES = ("theta_jn", "tilt_1", "tilt_2", "zenith", "iota")
DETECTOR_TIMES = ("H1_time", "L1_time", "V1_time", "K1_time")
#: What describes a source, whatever the detectors.
SOURCE = (*MASSES, *DISTANCES, *SPINS, *TIDES, *INCLINATIONS, "ra", "dec", "psi", "phase", "geocent_time")
#: Those, with the others that a prior or an injection commonly names.
COMMON = (*SOURCE, "delta_phase", "zenith", "azimuth", "chi_eff", "chi_p")
#: All that a prior file may name.
PRIOR_NAMES = frozenset((*COMMON, *ALL_TIDES, *ORBIT, *PRECESSION, *DETECTOR_TIMES))
#: For each usual parameter, the names that can take its place in a set of priors.
SUBSTITUTES = {
    **{f"chi_{body}": (f"a_{body}",) for body in "12"},
    **{f"tilt_{body}": (f"cos_tilt_{body}",) for body in "12"},
    **{f"lambda_{body}": ALL_TIDES[2:] for body in "12"},
    **dict.fromkeys(("ra", "dec"), ("azimuth", "zenith")),
    "luminosity_distance": DISTANCES[1:],
    "theta_jn": INCLINATIONS[1:],
    "phase": PHASES[1:],
    "geocent_time": DETECTOR_TIMES,
}
PERIODS = dict.fromkeys(("ra", "azimuth", *PHASES, *SPIN_AZIMUTHS, "mean_per_ano"), 2 * math.pi) | {
    "psi": math.pi
}
#: What is measured in radians.
ANGLES = (*PERIODS, *POLAR_ANGLES, "dec")
#: The least and the greatest value that each parameter can have by its definition. Periodic ones have none.
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys((*MASSES, *DISTANCES, *TIDES[:3], "lambda_symmetric"), (0.0, math.inf)),
    **dict.fromkeys(POLAR_ANGLES, (0.0, math.pi)),
    **dict.fromkeys((f"cos_{name}" for name in POLAR_ANGLES), (-1.0, 1.0)),
    **dict.fromkeys((*ALIGNED_SPINS, *CARTESIAN_SPINS, "chi_eff", "sin_dec"), (-1.0, 1.0)),
    **dict.fromkeys(("mass_ratio", "a_1", "a_2", "chi_1_in_plane", "chi_2_in_plane", "chi_p"), (0.0, 1.0)),
    "eccentricity": (0.0, 1.0),
    "symmetric_mass_ratio": (0.0, 0.25),
    "dec": (-math.pi / 2, math.pi / 2),
}


def range_of(name: str) -> tuple[float, float]:
    """The entry of `RANGES`, or the whole line."""
    return RANGES.get(name, (-math.inf, math.inf))


def is_calibration(name: str) -> bool:
    """Whether bilby takes `name` for a calibration parameter."""
    return name.startswith("recalib_")
