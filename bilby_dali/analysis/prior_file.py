"""Users' priors, read strictly: bilby alone would pass over several kinds of typo."""

import ast
import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import bilby

from ..data.text import read_text

MASSES = (
    "chirp_mass",
    "mass_ratio",
    "symmetric_mass_ratio",
    "total_mass",
    "mass_1",
    "mass_2",
    "chirp_mass_source",
    "total_mass_source",
    "mass_1_source",
    "mass_2_source",
)
TIDES = ("lambda_1", "lambda_2", "lambda_tilde", "delta_lambda_tilde", "lambda_symmetric")
PRECESSION = ("tilt_1", "tilt_2", "cos_tilt_1", "cos_tilt_2", "chi_1_in_plane", "chi_2_in_plane")
_KNOWN = (
    *MASSES,
    *TIDES,
    *PRECESSION,
    *("chi_1", "chi_2", "a_1", "a_2", "phi_12", "phi_jl", "chi_eff", "chi_p"),
    *("luminosity_distance", "comoving_distance", "redshift", "ra", "dec", "azimuth", "zenith"),
    *("theta_jn", "cos_theta_jn", "psi", "phase", "delta_phase", "geocent_time"),
    *(f"{detector}_time" for detector in ("H1", "L1", "V1", "K1")),
)


def read_priors(source: Mapping[str, Any] | str | os.PathLike[str] | None) -> dict[str, Any]:
    """The priors in a bilby prior file or a dictionary, by name."""
    if source is None:
        return {}
    if isinstance(source, Mapping):
        for name in source:
            _check_name(name, "The priors")
        return dict(bilby.core.prior.PriorDict(dict(source)))
    if not Path(source).expanduser().is_file():
        raise FileNotFoundError(f"The prior file {source} does not exist.")
    priors: dict[str, Any] = {}
    for number, line in enumerate(read_text(Path(source).expanduser()).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        where = f"{source}, line {number}"
        name, _, definition = (part.strip() for part in line.partition("="))
        if not definition or not name.isidentifier():
            raise ValueError(f"{where}: expected `name = prior`, but found {line.strip()[:60]!r}.")
        _check_name(name, where)
        if name in priors:
            raise ValueError(f"{where}: {name} already has a prior.")
        priors[name] = _parse(name, definition, where)
    if not priors:
        raise ValueError(f"The prior file {source} holds no priors.")
    return priors


def is_sampled(priors: Mapping[str, Any], name: str) -> bool:
    """Whether `name` has a prior or a fixed value, rather than nothing or a constraint."""
    return name in priors and not isinstance(priors[name], bilby.core.prior.Constraint)


def _check_name(name: str, where: str) -> None:
    if name.startswith("recalib_"):
        raise ValueError(f"{where}: {name} needs a calibration model. Use bilby_pipe or a script for that.")
    if name not in _KNOWN:
        near = difflib.get_close_matches(name, _KNOWN, n=1)
        raise ValueError(
            f"{where}: {name} is not a parameter." + (f" Did you mean {near[0]}?" if near else "")
        )


def _parse(name: str, definition: str, where: str) -> Any:
    # bilby cuts off the last character unseen, so a missing bracket or a comment would change a number.
    plain = re.sub(r"""('[^']*'|"[^"]*")|#.*""", lambda match: match[1] or "", definition).strip()
    try:
        ast.parse(re.sub(r"<[^<>]*>", "0", plain).replace("\\", "/"), mode="eval")
    except SyntaxError as error:
        raise ValueError(f"{where}: cannot read the prior of {name} ({error.msg}).") from None
    plain = re.sub(r"^([\w.]+)\(\s*\)$", rf"\1(name='{name}')", plain)  # bilby needs an argument.
    try:
        prior = bilby.core.prior.PriorDict({name: plain.replace("\\\\", "\\")})[name]
    except Exception as error:  # A prior's class can raise anything at a bad argument.
        cause = " ".join(str(error).split("Error message")[-1].split())
        raise ValueError(f"{where}: cannot read the prior of {name} ({cause}).") from None
    if not isinstance(prior, bilby.core.prior.Prior):
        raise ValueError(f"{where}: {plain!r} is neither a number nor a prior.")
    return prior
