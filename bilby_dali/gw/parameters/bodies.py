"""The same binary with its two bodies exchanged: for other codes' tables, and for unordered priors."""

import re
from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array, Samples
from ...core.circle import wrap

_OF_ONE_BODY = re.compile(r"((?:mass|a|chi|tilt|cos_tilt|lambda|spin|phi)_)([12])([xyz]|_source|_in_plane)?")


def exchanged(parameters: Mapping[str, float | Array]) -> dict[str, float | Array]:
    """`parameters` with the bodies' labels exchanged.

    The phase and the spins' axes stay as they are, as they do when LAL's Phenom models order the masses.
    """
    found = {}
    for name, value in parameters.items():
        match = _OF_ONE_BODY.fullmatch(name)
        if name == "phi_12":
            value = -value % (2 * np.pi)
        elif name == "mass_ratio":
            value = 1 / value
        found[f"{match[1]}{3 - int(match[2])}{match[3] or ''}" if match else name] = value
    return found


def exchanged_samples(samples: Samples, least_phi_12: float | None = None) -> Samples | None:
    """The same free parameters with the bodies exchanged, or None if the free masses do not allow that.

    Any two names that differ in a word "1" or "2" change places, so a source model's own parameters follow.
    With `least_phi_12`, in rad, phi_12 is negated into the turn that starts there. Aligned spins need not.
    """
    other = {"1": "2", "2": "1"}
    twins = {key: "_".join(other.get(word, word) for word in key.split("_")) for key in samples}
    images = {key: samples.get(twin, samples[key]) for key, twin in twins.items()}
    if least_phi_12 is not None and "phi_12" in images:
        images["phi_12"] = wrap(-images["phi_12"], np.nan_to_num(least_phi_12, neginf=0.0), 2 * np.pi)
    if "mass_ratio" in images:
        return images | {"mass_ratio": 1 / images["mass_ratio"]}
    has_both_masses = any(key.startswith("mass_1") and twin in samples for key, twin in twins.items())
    return images if has_both_masses else None
