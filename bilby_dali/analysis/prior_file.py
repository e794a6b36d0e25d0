"""Users' priors, read strictly: bilby alone would pass over several kinds of typo."""

import ast
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, DeltaFunction, Prior, PriorDict

from ..core.arrays import Array
from ..core.spelling import suggestion
from ..data.text import read_text
from ..gw.parameters import names
from ..sampling.priors import VectorPrior

_TRIAL_POINTS = 2000  # Enough to come near the corners of the masses and the tides.
_STRAIGHT_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_BILBY_COSMOLOGIES = "'Planck15', 'Planck15_LAL' (H0=67.9, Om0=0.3065) or 'Planck18'"


def read_priors(
    source: Mapping[str, Any] | str | os.PathLike[str] | None, calibrated: Collection[str] = ()
) -> dict[str, Prior]:
    """The priors in a bilby prior file or a dictionary, by name. bilby evaluates the file's lines as code.

    Only the `calibrated` detectors may have priors on their calibration.
    """
    if source is None:
        return {}
    if isinstance(source, Mapping):
        for name in source:
            _check_name(name, "The priors", calibrated)
        return dict(PriorDict(dict(source)))
    if not Path(source).expanduser().is_file():
        raise FileNotFoundError(f"The prior file {source} does not exist.")
    priors: dict[str, Prior] = {}
    text = read_text(Path(source).expanduser()).translate(_STRAIGHT_QUOTES)
    if blank := re.search(r"^[^#\n]*=\s*(\{\w+\})", text, re.MULTILINE):
        raise ValueError(
            f"{source} is a template, with blanks such as {blank[1]} that bilby_pipe fills in. "
            "Put numbers in their place."
        )
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        where = f"{source}, line {number}"
        name, _, definition = (part.strip() for part in line.partition("="))
        if not definition or not name.isidentifier():
            raise ValueError(f"{where}: expected `name = prior`, but found {line.strip()[:60]!r}.")
        _check_name(name, where, calibrated)
        if name in priors:
            raise ValueError(f"{where}: {name} already has a prior.")
        priors[name] = _parse(name, definition, where)
    if not priors:
        raise ValueError(f"The prior file {source} holds no priors.")
    return priors


def is_sampled(priors: Mapping[str, Any], name: str) -> bool:
    """Whether `name` has a prior or a fixed value, rather than nothing or a constraint."""
    return name in priors and not isinstance(priors[name], Constraint)


def has_precession(priors: Mapping[str, Prior]) -> bool:
    """Whether the priors let a spin leave the orbit's axis."""

    def is_on_axis(name: str) -> bool:
        if not isinstance(prior := priors[name], DeltaFunction):
            return False
        sine = 1 - prior.peak**2 if "cos" in name else np.sin(prior.peak) if "tilt" in name else prior.peak
        return bool(abs(sine) < 1e-9)

    return any(is_sampled(priors, name) and not is_on_axis(name) for name in names.PRECESSION)


def trial_points(priors: PriorDict) -> dict[str, Array]:
    """Points that satisfy the constraints and lean toward the priors' edges. The first is a typical one."""
    prior = VectorPrior(priors)
    rng = np.random.default_rng(0)
    unit = np.sin(np.pi / 2 * rng.uniform(0.01, 0.99, (_TRIAL_POINTS, len(prior.keys)))) ** 2
    unit[0] = 0.6  # Near the middle, but off it, where spins would be zero.
    points = prior.rescale(unit)
    allowed = prior.allows(points)
    points = points[allowed] if allowed[0] else np.concatenate([prior.draw(1, rng), points[allowed]])
    fixed = {name: np.full(len(points), value) for name, value in prior.fixed.items()}
    return fixed | prior.as_samples(points)


def typical_point(priors: PriorDict) -> dict[str, float]:
    """An ordinary point of the priors, which satisfies their constraints."""
    return {name: float(values[0]) for name, values in trial_points(priors).items()}


def _check_name(name: str, where: str, calibrated: Collection[str]) -> None:
    if names.is_calibration(name):
        if name.split("_")[1] not in calibrated:
            raise ValueError(
                f"{where}: {name} needs a calibration model. `run` takes one with --calibration-envelope."
            )
    elif name not in names.PRIOR_NAMES:
        hint = suggestion(name, names.PRIOR_NAMES, 1, "Remove it.")
        raise ValueError(f"{where}: {name} is not a parameter of a compact binary. {hint}")


def _parse(name: str, definition: str, where: str) -> Prior:
    # bilby cuts off the last character unseen, so a missing bracket or a comment would change a number.
    plain = re.sub(r"""('[^']*'|"[^"]*")|#.*""", lambda match: match[1] or "", definition).strip()
    if plain.endswith((",", ";")) and plain.count("(") == plain.count(")"):
        raise ValueError(f"{where}: the line ends with {plain[-1]!r}, which bilby cannot read. Remove it.")
    if re.search(r"cosmology\s*=\s*[\w.]*\s*[({]", plain):
        raise ValueError(
            f"{where}: bilby cannot read a cosmology that is written out. Give a name, as in cosmology="
            f"{_BILBY_COSMOLOGIES}, or pass the prior itself to bilby_dali.run."
        )
    try:
        ast.parse(re.sub(r"<[^<>]*>", "0", plain).replace("\\", "/"), mode="eval")
    except SyntaxError as error:
        hint = " Keep each prior on one line." * plain.endswith((",", "("))
        raise ValueError(f"{where}: cannot read the prior of {name} ({error.msg}).{hint}") from None
    plain = re.sub(r"^([\w.]+)\(\s*\)$", rf"\1(name='{name}')", plain)  # bilby needs an argument.
    try:
        prior = PriorDict({name: plain.replace("\\\\", "\\")})[name]
    except Exception as error:  # A prior's class can raise anything at a bad argument.
        cause = " ".join(str(error).split("Error message")[-1].split())
        raise ValueError(f"{where}: cannot read the prior of {name} ({cause}).") from None
    if not isinstance(prior, Prior):
        raise ValueError(f"{where}: {plain!r} is neither a number nor a prior.")
    return prior
