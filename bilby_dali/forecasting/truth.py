"""One catalogue row's numbers, checked and reduced to a single set of true parameters."""

from collections.abc import Collection, Mapping
from itertools import combinations

import lalsimulation
import numpy as np

from ..gw.parameters import names
from ..gw.parameters.bodies import exchanged
from ..gw.parameters.cosmology import Distances
from ..gw.parameters.names import CARTESIAN_SPINS, DISTANCES, INCLINATIONS, MASSES, PERIODS, PRECESSING_SPINS
from ..gw.parameters.quantities import derive

#: The GPS time of a source that has none: that of bilby's examples.
DEFAULT_TIME = 1126259642.413
_AZIMUTHS = ("phi_1", "phi_2")
#: The columns that describe a source. Any other passes through.
COLUMNS = (*names.SOURCE, *names.ORBIT, "iota", "cos_iota", *CARTESIAN_SPINS, *_AZIMUTHS, "chi_eff")
#: The range of each angle in radians. One that repeats may be counted either way round.
ANGLES = {
    name: names.RANGES.get(name, (-2 * np.pi, 2 * np.pi))
    for name in (*names.ANGLES, *_AZIMUTHS)
    if name in COLUMNS
}
_RANGES = names.RANGES | {
    # The bodies may come in either order, and GWFish's aligned spins have signs.
    "mass_ratio": (0, np.inf),
    **dict.fromkeys(("a_1", "a_2"), (-1, 1)),
    # The end of the cosmology's fit, and about the same distance in Planck's cosmology.
    **{"redshift": (0, 200), "luminosity_distance": (0, 2e6), "comoving_distance": (0, 13000)},
    "geocent_time": (0, 2**31 - 1),  # LAL keeps seconds in 32 bits.
}
_COMPONENTS = (("mass_1", "mass_2"), ("mass_1_source", "mass_2_source"))
_ROUNDING = 0.01  # rad; pi is often typed as 3.15 or 3.1416
# As fractions. Redundant columns that differ by less than the first were only rounded. Medians of
# one posterior differ by more, but not by the second, beyond which only the component masses are trusted.
_ROUNDED = 1e-3
_CONTRADICTORY = 0.5
_ALIGNED = 1e-3  # A spin in the plane that is so small comes from a rounded tilt of pi.
_OTHER_COSMOLOGY = 0.01  # of the redshift; above the 0.1% between Planck's releases


def is_beyond_radians(name: str, value: float) -> bool:
    """Whether the angle `name` cannot be in radians."""
    low, high = ANGLES[name]
    return bool(value < low - _ROUNDING or value > high + _ROUNDING)


def missing_parameters(names: Collection[str]) -> list[str]:
    """What a source with values for `names` still lacks, in words."""
    given = set(names)
    groups = {
        "luminosity_distance or redshift": DISTANCES,
        "theta_jn": (*INCLINATIONS, "iota", "cos_iota"),
        **{name: (name,) for name in ("ra", "dec", "psi")},
    }
    missing = [label for label, group in groups.items() if given.isdisjoint(group)]
    if len({name.removesuffix("_source") for name in given.intersection(MASSES)}) < 2:
        missing.insert(0, "two masses, such as mass_1_source and mass_2_source, or chirp_mass and mass_ratio")
    return missing


def needed(row: dict[str, float]) -> dict[str, float]:
    """`row` without the parameters that only stand in for others which it has."""
    spare = {*_AZIMUTHS, "cos_iota"} if row.keys() & INCLINATIONS and "phi_12" in row else set()
    if row.keys() & {*INCLINATIONS, "iota"}:
        spare.add("cos_iota")
    if row.keys() & {*names.ALIGNED_SPINS, "a_1", "a_2", "spin_1z", "spin_2z"}:
        spare.add("chi_eff")
    return {name: value for name, value in row.items() if name not in spare}


def true_parameters(
    row: Mapping[str, float], distances: Distances, reference_frequency: float = 20.0
) -> tuple[dict[str, float], list[str]]:
    """The source in chirp_mass, mass_ratio and bilby's usual names, and notes on how it was read.

    It has spins and tides only if the row does. Raises ValueError if the row is no physical binary.

    Parameters
    ----------
    row : dict
        One source of a catalogue.
    distances : Distances
        The cosmology.
    reference_frequency : float
        Where spins that are given by component are defined, in Hz.
    """
    if missing := missing_parameters(row):
        raise ValueError(f"the source lacks {'; '.join(missing)}")
    row = {name: _checked(name, value) for name, value in needed(dict(row)).items()}
    notes: list[str] = []
    place = derive({k: row[k] for k in DISTANCES if k in row}, DISTANCES[:2], distances)
    if not place["luminosity_distance"] > 0:
        raise ValueError("a redshift of zero gives no distance")
    truth = _masses(row, place["redshift"], distances, notes)
    if truth["mass_ratio"] > 1:
        row, truth = ({name: float(value) for name, value in exchanged(x).items()} for x in (row, truth))
        notes.append("mass_2 exceeds mass_1, so the bodies are swapped, with their spins and tides")
    if "chi_eff" in row:
        row |= dict.fromkeys(names.ALIGNED_SPINS, row["chi_eff"])
        notes.append("both aligned spins are set to chi_eff")
    row |= _precession_angles(row, truth, distances, reference_frequency)
    truth |= _spins(row, distances) | _tides(row, truth, distances)
    if "tilt_1" in truth and not row.keys() & INCLINATIONS:
        raise ValueError("a precessing source needs theta_jn, or else iota with the spins' azimuths")
    truth["luminosity_distance"] = place["luminosity_distance"]
    inclinations = derive(row, ["theta_jn", "iota"], distances)
    truth["theta_jn"] = next(iter(inclinations.values()))
    truth |= {name: row[name] for name in ("ra", "dec", "psi")}
    truth |= {"phase": row.get("phase", 0.0), "geocent_time": row.get("geocent_time", DEFAULT_TIME)}
    if row.get("eccentricity"):
        truth |= {name: row.get(name, 0.0) for name in names.ORBIT}
    expected = distances.redshift(place["luminosity_distance"])
    if abs(expected - place["redshift"]) > _OTHER_COSMOLOGY * place["redshift"]:
        notes.append("redshift and distance disagree in bilby's cosmology, which source-frame results use")
    return {name: float(value) for name, value in truth.items()}, notes


def _checked(name: str, value: float) -> float:
    if not np.isfinite(value):
        raise ValueError(f"{name} is {value}")
    if name in ANGLES:
        if is_beyond_radians(name, value):
            raise ValueError(
                f"{name} = {value:g} is out of range for radians; convert it if it is in degrees"
            )
        return value % PERIODS[name] if name in PERIODS else float(np.clip(value, *ANGLES[name]))
    if name in (*MASSES, *DISTANCES) and value <= 0 and (value or name != "redshift"):
        raise ValueError(f"{name} = {value:g} is not positive")
    low, high = _RANGES.get(name, (-np.inf, np.inf))
    if not low <= value <= high:
        raise ValueError(f"{name} = {value:g} is outside {low:g} to {high:g}")
    return value


def _masses(
    row: Mapping[str, float], redshift: float, distances: Distances, notes: list[str]
) -> dict[str, float]:
    """The chirp mass, and the ratio of the second mass to the first, which may exceed one."""
    given = [name for name in MASSES if name in row]
    for pair in (*(pair for pair in _COMPONENTS if set(pair) <= row.keys()), *combinations(given, 2)):
        with np.errstate(all="ignore"):
            found = derive(
                {name: np.float64(row[name]) for name in pair} | {"redshift": redshift}, MASSES, distances
            )
        if len(found) == len(MASSES):
            break
    else:
        raise ValueError(f"{' and '.join(given)} do not determine both masses")
    ratio = found["mass_ratio"]
    if not (0 < ratio < np.inf and 0 < found["chirp_mass"] < np.inf):
        raise ValueError(f"no binary has this {' and '.join(pair)}")
    errors = {name: abs(found[name] / row[name] - 1) for name in given}
    if "mass_ratio" in errors:  # Beside the masses, it may be taken either way up.
        errors["mass_ratio"] = min(errors["mass_ratio"], abs(ratio * row["mass_ratio"] - 1))
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] > _CONTRADICTORY and pair not in _COMPONENTS:
        raise ValueError(f"{worst} = {row[worst]:g}, but {' and '.join(pair)} make it {found[worst]:g}")
    if errors[worst] > _ROUNDED:
        notes.append(f"{' and '.join(pair)} are used, and the other masses do not quite agree with them")
    if errors[worst] > _CONTRADICTORY:
        notes[-1] = f"{' and '.join(pair)} are used, though {worst} contradicts them"
    return {"chirp_mass": found["chirp_mass"], "mass_ratio": 1.0 if 1 < ratio < 1 + 1e-12 else ratio}


def _precession_angles(
    row: Mapping[str, float], masses: Mapping[str, float], distances: Distances, reference_frequency: float
) -> dict[str, float]:
    """Bilby's angles, if the row gives tilted spins in the frame of the orbit, as PyCBC and gwfast do."""
    given = derive(row, ("iota", "tilt_1", "tilt_2", "chi_1", "chi_2"), distances)
    if row.keys() & INCLINATIONS and "tilt_1" in given:
        lacks_angle = "phi_12" not in row and set(_AZIMUTHS) <= row.keys()
        return {"phi_12": (row["phi_2"] - row["phi_1"]) % (2 * np.pi)} if lacks_angle else {}
    spins = np.zeros((2, 3))
    for spin, body in zip(spins, "12", strict=True):
        spin[:] = row.get(f"spin_{body}x", 0), row.get(f"spin_{body}y", 0), given.get(f"chi_{body}", 0)
        if {f"a_{body}", f"phi_{body}"} <= row.keys() and f"tilt_{body}" in given:
            in_plane = row[f"a_{body}"] * np.sin(given[f"tilt_{body}"])
            azimuth = row[f"phi_{body}"]
            spin[:2] = in_plane * np.cos(azimuth), in_plane * np.sin(azimuth)
        elif f"tilt_{body}" in given and f"spin_{body}x" not in row:
            return {}
    if (size := np.linalg.norm(spins, axis=1).max()) > 1:
        raise ValueError(f"the components of a spin make its size {size:g}, which is above 1")
    if "iota" not in given or not spins[:, :2].any():
        return {}
    mass_1, mass_2 = derive(masses, ("mass_1", "mass_2"), distances).values()
    angles = lalsimulation.SimInspiralTransformPrecessingWvf2PE(
        given["iota"], *spins.ravel(), mass_1, mass_2, reference_frequency, row.get("phase", 0.0)
    )
    order = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
    return {name: _checked(name, value) for name, value in zip(order, angles, strict=True)}


def _spins(row: Mapping[str, float], distances: Distances) -> dict[str, float]:
    given = derive(row, (*PRECESSING_SPINS, "chi_1", "chi_2"), distances)
    aligned: dict[str, float] = {}
    tilted: dict[str, float] = {}
    for body in "12":
        size = f"a_{body}"
        tilt = f"tilt_{body}"
        along = f"chi_{body}"
        if tilt not in given and any(row.get(f"spin_{body}{axis}") for axis in "xy"):
            raise ValueError(
                f"give spins out of line with the orbit as {', '.join(PRECESSING_SPINS)}, or give iota"
            )
        if tilt in given and size not in given:
            raise ValueError(f"{tilt} needs {size}")
        if tilt in given:
            flipped = given[size] < 0
            if flipped and np.sin(given[tilt]) > _ALIGNED:
                raise ValueError(
                    f"{size} = {given[size]:g} is negative, which a tilted spin's size cannot be"
                )
            tilted |= {size: abs(given[size]), tilt: np.pi - given[tilt] if flipped else given[tilt]}
            aligned[along] = given[size] * np.cos(given[tilt])
        elif (spin := given.get(along, given.get(size))) is not None:
            tilted |= {size: abs(spin), tilt: np.pi if spin < 0 else 0.0}
            aligned[along] = spin
    if all(abs(tilted.get(f"a_{i}", 0) * np.sin(tilted.get(f"tilt_{i}", 0))) < _ALIGNED for i in "12"):
        return aligned
    return {name: tilted.get(name, given.get(name, 0.0)) for name in PRECESSING_SPINS}


def _tides(row: Mapping[str, float], masses: Mapping[str, float], distances: Distances) -> dict[str, float]:
    tides = {name: row[name] for name in ("lambda_1", "lambda_2") if name in row}
    if not tides and row.get("lambda_tilde"):
        if "delta_lambda_tilde" not in row:
            raise ValueError("lambda_tilde needs delta_lambda_tilde; or give lambda_1 and lambda_2")
        combined = {name: row[name] for name in ("lambda_tilde", "delta_lambda_tilde")}
        tides = derive({**masses, **combined}, ("lambda_1", "lambda_2"), distances)
    # A deformability of zero marks a black hole, which has none to measure.
    return {name: _checked(name, value) for name, value in tides.items() if value}
