"""Other codes' names for the parameters, with their units and frames, turned into bilby's.

Names are matched without regard to case, spaces or underscores. That alone covers ``spin1z``, ``lambda1``,
``thetaJN`` and ``costilt1``, and the columns of GWFish, PESummary and GWOSC's event list that are bilby's.
"""

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array, Samples
from ...data.units import size_of, split_unit
from . import names

#: By code, bilby's name for each of its own. ``#`` is a body's number. Earlier entries win over later ones.
#: A mass is in the detector frame in every one of these codes, unless its name says otherwise.
ALIASES = {
    "PyCBC": {
        "mchirp": "chirp_mass",
        "mtotal": "total_mass",
        "q": "mass_ratio",
        "eta": "symmetric_mass_ratio",
        "distance": "luminosity_distance",
        "inclination": "iota",
        "polarization": "psi",
        "coa_phase": "phase",
        "tc": "geocent_time",
        "spin#_a": "a_#",
        "spin#_polar": "tilt_#",
        "spin#_azimuthal": "phi_#",
    },
    "GWOSC": {"gps": "geocent_time", "right_ascension": "ra", "declination": "dec", "spin#": "a_#"},
    "gwfast": {
        "z": "redshift",
        "tGPS": "geocent_time",
        "Phicoal": "phase",
        "deltaLambda": "delta_lambda_tilde",
        **{f"chi#{axis}": f"spin_#{axis}" for axis in "xyz"},
    },
    "LALInference": {
        "m#": "mass_#",
        "mc": "chirp_mass",
        **dict.fromkeys(("dist", "distMpc"), "luminosity_distance"),
        **dict.fromkeys(("geocent_end_time", "time"), "geocent_time"),
        **dict.fromkeys(("phi_orb", "phi0"), "phase"),
        **{f"a#{axis}": f"spin_#{axis}" for axis in "xyz"},
        **{f"{name[:2]}_end_time": name for name in names.DETECTOR_TIMES},
        "a_spin#": "a_#",
        "tilt_spin#": "tilt_#",
        "lambdaT": "lambda_tilde",
        "dLambdaT": "delta_lambda_tilde",
        "longitude": "ra",
        "latitude": "dec",
    },
    "PESummary": {"incl": "iota", "polarisation": "psi", "theta#": "tilt_#"},
    "common": {"mtot": "total_mass", "gps_time": "geocent_time", **{f"s#{a}": f"spin_#{a}" for a in "xyz"}},
}
_OURS = (
    *(*sorted(names.PRIOR_NAMES), *names.CARTESIAN_SPINS),
    *("iota", "cos_iota", "sin_dec", "phi_1", "phi_2"),
)
_FRAMES = {
    "": ("{}det", "{}detector", "{}detectorframe"),
    "_source": ("{}source", "{}src", "src{}", "{}sourceframe"),
}
_KINDS = (
    dict.fromkeys((name for name in names.MASSES if name not in names.MASS_RATIOS), "mass")
    | dict.fromkeys(("luminosity_distance", "comoving_distance"), "distance")
    | dict.fromkeys((*names.ANGLES, "phi_1", "phi_2"), "angle")
    | dict.fromkeys(("geocent_time", *names.DETECTOR_TIMES), "time")
)
# Names that only one code has, and that so tell its conventions.
_GWFAST = ("Mc", "Phicoal", "tcoal", "tGPS", "thetaJN", "chi1z", "Lambda1", "m1_src")
_PYCBC = ("mchirp", "srcmchirp", "mass1", "spin1z", "spin1_a", "coa_phase", "tc")
# Any model might have these, so they do not mark a table as one of binaries.
_EVERYDAY = re.compile(r".{1,2}|eta|psi|dec|time|dist(ance)?|phase|l\w+itude|(theta|phi|lambda|chi)\d")
_LIKE_A_PARAMETER = re.compile(
    r"mass|chirp|spin|^chi|lambda|tilt|dist|incl|ecc|phase|polari|redshift|theta|phi|gmst|coal|time|gps"
    r"|^(m[12c]|d_?l(um)?|ra|dec|iota|psi)($|[^a-z])"
)
_RESULT_OR_ERROR = re.compile(
    r"(lower|upper|unit|err|error|median|width90|timens)$|snr|^(final|remnant)|^[hlvk]1|sampl|run|wall"
)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _spellings() -> Iterator[tuple[str, str]]:
    yield from ((_key(name), name) for name in _OURS)
    pairs = [(name, name) for name in names.MASS_SCALES]
    pairs += [
        (alias.replace("#", body), name.replace("#", body))
        for aliases in ALIASES.values()
        for alias, name in aliases.items()
        for body in "12"
    ]
    for alias, name in pairs:
        yield _key(alias), name
        for frame, forms in _FRAMES.items() if name in names.MASS_SCALES else ():
            yield from ((form.format(_key(alias)), name + frame) for form in forms)


_NAMES = dict(_spellings())
_RANKS = {key: rank for rank, key in enumerate(_NAMES)}


@dataclass
class Translation:
    """A table's parameters under bilby's names and in its units.

    Attributes
    ----------
    values : dict of ndarray
    headings : dict
        By parameter, the heading of the column that it came from.
    notes : list of str
        What was renamed, converted or passed over.
    """

    values: Samples = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def name_of(heading: str) -> str | None:
    """Bilby's name for the column with this `heading`, if that alone tells."""
    return _NAMES.get(_key(split_unit(heading)[0]))


def is_bilbys(heading: str) -> bool:
    """Whether `heading` is bilby's own name, but for case, spaces and a unit."""
    return re.sub(r"[\s-]+", "_", split_unit(heading)[0].lower()) == str(name_of(heading)).lower()


def describes_binaries(headings: Collection[str]) -> bool:
    """Whether these are columns of compact binaries, and not of some model that has a ``z`` or a ``q``."""
    keys = {_key(split_unit(heading)[0]) for heading in headings} & _NAMES.keys()
    pairs = ({"m1", "m2"}, {"mc", "q"}, {"mc", "eta"}, {"ra", "dec"})
    return any(not _EVERYDAY.fullmatch(key) for key in keys) or any(pair <= keys for pair in pairs)


def looks_like_a_parameter(heading: str) -> bool:
    """Whether a column that is not used may have been meant to describe the source."""
    name = split_unit(heading)[0].lower()
    if _RESULT_OR_ERROR.search(_key(name)):
        return False
    # One wrong letter in five passes this likeness.
    return bool(_LIKE_A_PARAMETER.search(name) or difflib.get_close_matches(_key(name), _NAMES, 1, 0.8))


def translate(columns: Mapping[str, Array], units: Mapping[str, str]) -> Translation:
    """The parameters among numeric `columns`. `units` are those that the headings do not hold.

    Raises ValueError if a parameter's unit is not known.
    """
    found = Translation()
    said = []
    stated = {heading: units.get(heading) or split_unit(heading)[1] for heading in columns}
    bare = {split_unit(heading)[0]: heading for heading in columns}

    def take(name: str, heading: str, convert: Callable[[Array], Array] | None = None, how: str = "") -> None:
        if name in found.values:
            return
        size = size_of(stated[heading], _KINDS.get(name, "number"), repr(heading))
        values = columns[heading] * size
        found.values[name] = convert(values) if convert else values
        found.headings[name] = heading
        if how or size != 1 or not is_bilbys(heading):
            unit = f" in {stated[heading].strip('()[]')}" * (size != 1)
            said.append(f"{split_unit(heading)[0]}{f' as {name}' * (not is_bilbys(heading))}{unit}{how}")

    known = [heading for heading in columns if name_of(heading)]
    for heading in sorted(known, key=lambda h: (h not in _OURS, _RANKS[_key(split_unit(h)[0])])):
        if _key(heading) == "q" and _is_inverted(columns[heading], bare):
            take("mass_ratio", heading, lambda q: 1 / q, ", inverted")
        else:
            take(str(name_of(heading)), heading)
    is_gwfast = not bare.keys().isdisjoint(_GWFAST)
    for name, heading in bare.items():
        # The same letters mean Mpc in some codes and Gpc in others.
        if _key(name) in ("dl", "dlum") and (stated[heading] or (is_gwfast and name == "dL")):
            stated[heading] = stated[heading] or "Gpc"
            take("luminosity_distance", heading)
        elif _key(name) in ("logdistance", "logmc"):  # LALInference's, which are natural logarithms
            take(_NAMES[_key(name)[3:]], heading, np.exp, ", from its logarithm")
    if is_gwfast and {"theta", "phi"} <= bare.keys():
        take("ra", bare["phi"])
        take("dec", bare["theta"], lambda theta: np.pi / 2 - theta, ", from the pole")
    if is_gwfast and {"chiS", "chiA"} <= bare.keys():
        take("spin_1z", bare["chiS"], lambda mean: mean + columns[bare["chiA"]], ", plus chiA")
        take("spin_2z", bare["chiA"], lambda half: columns[bare["chiS"]] - half, ", taken from chiS")
    if found.headings.get("geocent_time") == "geocent_end_time" and "geocent_end_time_ns" in columns:
        found.values["geocent_time"] += 1e-9 * columns["geocent_end_time_ns"]
        said.append("geocent_end_time_ns as its nanoseconds")
    found.notes += [f"read {'; '.join(said)}"] * bool(said)
    return found


def _is_inverted(q: Array, headings: Collection[str]) -> bool:
    """PyCBC's q is the first mass over the second, and LALInference's the second over the first."""
    return bool(np.any(q > 1)) and (not np.any(q < 1) or any(name in headings for name in _PYCBC))
