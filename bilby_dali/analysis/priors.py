"""The priors that each command chooses where the user gives none.

`run` and `forecast` differ, and each keeps what it has given its users. An analysis follows the catalogues.
A forecast knows its source, so it takes flat priors that reach far to either side of the truth.

==============  ===========================================  ==========================================
Parameter       `run`                                        `forecast`
==============  ===========================================  ==========================================
Masses          Uniform in the components, about an estimate  Flat, a factor of 3 about the truth
Aligned spins   The aligned part of isotropic spins           Flat
Distance        Out to the network's horizon                  A factor of 30 about the truth
Time            0.1 s about the peak                          0.05 s about the truth
At an edge      Widens the prior, within the model's range    Adds a note
==============  ===========================================  ==========================================

Angles, spin magnitudes and tides are the same in both. `edges` tells when a posterior reaches an edge.
"""

from collections.abc import Collection, Mapping

import bilby
import numpy as np
from bilby.core.prior import Cosine, Interped, Prior, Sine, Uniform

from ..core.arrays import Parameters
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import (
    MASS_RATIOS,
    MASSES,
    PERIODS,
    POLAR_ANGLES,
    SPIN_AZIMUTHS,
    SPINS,
    SUBSTITUTES,
)
from .masses import MassGuess
from .prior_file import is_sampled

#: The least and the greatest value of some parameters, by name.
Limits = Mapping[str, tuple[float, float]]

#: Half the width of the prior on the merger time, in s, as in bilby_pipe.
TIME_WINDOW = 0.1
#: The greatest spins and tidal deformability, as in bilby's prior files for GW150914 and GW170817.
BLACK_HOLE_SPIN = 0.99
NEUTRON_STAR_SPIN = 0.05
GREATEST_TIDES = 5000
#: LAL warns that IMRPhenomX and IMRPhenomT extrapolate below this mass ratio. It serves for others too.
VALID_MASS_RATIO = 0.05
# A forecast's reach. These are choices: wide enough that few posteriors of a detectable source meet them.
_MASS_FACTOR = 3.0
_DISTANCE_FACTOR = 30.0
_FORECAST_MASS_RATIO = 0.05
_ECCENTRICITY_REACH = 0.3
_TIME_REACH = 0.05  # s; enough for any other sky position to give the same arrival in one detector
_FARTHEST_FORECAST = 2.5e6  # Mpc; a little short of where `Distances` ends
_ANGLES = ("ra", "dec", "theta_jn", "psi", "phase")


def default_priors(
    masses: MassGuess,
    tides: bool,
    trigger_time: float,
    farthest: float,
    precessing: bool = False,
    widened: Limits | None = None,
    valid_ratio: float = VALID_MASS_RATIO,
) -> dict[str, Prior]:
    """The priors of `run`.

    Parameters
    ----------
    masses : MassGuess
    tides : bool
    trigger_time : float
        In GPS seconds.
    farthest : float
        The greatest luminosity distance, in Mpc.
    precessing : bool
    widened : Limits or None
        Limits that replace the default ones.
    valid_ratio : float
        The least mass ratio at which the waveform model is valid.
    """
    gw = bilby.gw.prior
    spin = NEUTRON_STAR_SPIN if masses.neutron_stars else BLACK_HOLE_SPIN
    limits = {
        "chirp_mass": (masses.lightest, masses.heaviest),
        "mass_ratio": (_lowest_ratio(masses, valid_ratio), 1.0),
        **dict.fromkeys(("chi_1", "chi_2", "a_1", "a_2"), (0, spin)),
        **dict.fromkeys(("lambda_1", "lambda_2"), (0, GREATEST_TIDES)),
        "luminosity_distance": (1.0, farthest),
        "geocent_time": (trigger_time - TIME_WINDOW, trigger_time + TIME_WINDOW),
        **(widened or {}),
    }
    priors = {}
    if masses.lightest < masses.heaviest:
        priors["chirp_mass"] = gw.UniformInComponentsChirpMass(*limits["chirp_mass"], "chirp_mass")
    priors["mass_ratio"] = gw.UniformInComponentsMassRatio(*limits["mass_ratio"], name="mass_ratio")
    if precessing:
        priors |= {name: Uniform(*limits[name], name=name) for name in ("a_1", "a_2")}
        priors |= {name: _isotropic(name) for name in ("tilt_1", "tilt_2", *SPIN_AZIMUTHS)}
    else:
        priors |= {
            name: gw.AlignedSpin(Uniform(0, limits[name][1]), name=name) for name in ("chi_1", "chi_2")
        }
    if tides:
        priors |= {name: Uniform(*limits[name], name=name) for name in ("lambda_1", "lambda_2")}
    return priors | {
        "luminosity_distance": gw.UniformSourceFrame(
            *limits["luminosity_distance"], name="luminosity_distance"
        ),
        "geocent_time": time_prior(*limits["geocent_time"]),
        **angle_priors(),
    }


def forecast_prior(name: str, truth: Parameters, distances: Distances) -> Prior:
    """The prior that `forecast` gives one parameter of a source."""
    value = truth[name]
    if name in (*PERIODS, *POLAR_ANGLES, "dec"):
        return _isotropic(name)
    if name == "luminosity_distance":
        return _uniform_in_source_frame(value, distances)
    if name in SPINS:
        # Neutron stars spin slowly, and tidal models are not made for more.
        is_star = f"lambda_{name[-1]}" in truth
        reach = min(max(NEUTRON_STAR_SPIN, 2 * abs(value)), BLACK_HOLE_SPIN) if is_star else BLACK_HOLE_SPIN
        reach = max(reach, abs(value))
        return Uniform(-reach if name.startswith("chi") else 0, reach, name)
    limits = {
        "chirp_mass": (value / _MASS_FACTOR, value * _MASS_FACTOR),
        "mass_ratio": (min(_FORECAST_MASS_RATIO, value / 2), 1),
        "eccentricity": (0, min(value + _ECCENTRICITY_REACH, 0.9)),
        "geocent_time": (value - _TIME_REACH, value + _TIME_REACH),
    }
    return Uniform(*limits.get(name, (0, max(GREATEST_TIDES, 2 * value))), name)


def time_prior(first: float, last: float) -> Prior:
    """A uniform prior on the merger time at the geocentre, between two GPS times."""
    return Uniform(round(first, 6), round(last, 6), name="geocent_time", unit="s")


def angle_priors() -> dict[str, Prior]:
    """Isotropic priors on the sky position and the orientation."""
    return {name: _isotropic(name) for name in _ANGLES}


def is_set(name: str, named: Collection[str]) -> bool:
    """Whether priors on the parameters in `named` already set `name`, under that name or others."""
    if name in MASSES:
        masses = {other for other in named if other in MASSES}
        ratios = masses & set(MASS_RATIOS)
        return len(masses) > 1 or bool(masses - ratios if name == "chirp_mass" else ratios)
    return any(other in named for other in (name, *SUBSTITUTES.get(name, ())))


def missing_priors(given: Mapping[str, Prior], defaults: Mapping[str, Prior]) -> dict[str, Prior]:
    """Those of `defaults` that a user's priors do not set under any name."""
    named = {name for name in given if is_sampled(given, name)}
    for body in "12":
        if f"chi_{body}_in_plane" in named:  # With chi_i, it gives that spin's size and tilt.
            named |= {f"a_{body}", f"tilt_{body}"} if f"chi_{body}" in named else set()
    missing = {name: prior for name, prior in defaults.items() if not is_set(name, named)}
    for name in missing.keys() & given.keys():
        raise ValueError(f"{name} has only a constraint, so nothing sets it. Give it a prior.")
    return missing


def _lowest_ratio(masses: MassGuess, valid_ratio: float) -> float:
    if masses.neutron_stars:
        return 0.3  # They lie within a factor of three in mass.
    # Most events are spared the many templates of extreme ratios.
    lowest = 0.05 if masses.may_be_unequal else float(np.clip(round(masses.mass_ratio / 3, 2), 0.03, 0.1))
    # Only a catalogue's own mass ratio takes the prior beyond the model's range.
    return max(lowest, min(valid_ratio, round(masses.mass_ratio / 2, 2)))


def _isotropic(name: str) -> Prior:
    if name in PERIODS:
        return Uniform(0, PERIODS[name], name=name, boundary="periodic")
    return Cosine(name=name) if name == "dec" else Sine(name=name)


def _uniform_in_source_frame(distance: float, distances: Distances) -> Prior:
    """As bilby's UniformSourceFrame, which takes as long to set up as a whole Fisher forecast."""
    grid = np.linspace(distance / _DISTANCE_FACTOR, min(distance * _DISTANCE_FACTOR, _FARTHEST_FORECAST), 400)
    stretch = 1 + distances.redshift(grid)
    density = (grid / stretch) ** 2 * np.gradient(grid / stretch, grid, edge_order=2) / stretch
    return Interped(grid, density, name="luminosity_distance", unit="Mpc")
