"""What is known of the masses before an analysis: from a catalogue, a search or the user's priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import bilby
import numpy as np

from ..data.catalogue import Event
from ..gw.parameters.names import MASSES
from .prior_file import is_sampled

#: Below this detector-frame chirp mass, in solar masses, both bodies are taken to be neutron stars.
#: It is that of two stars of about two solar masses, the heaviest that have been weighed.
HEAVIEST_NEUTRON_STARS = 1.8
#: The network SNR that the best template of noise does not reach. It is the searches' usual threshold.
FAINTEST_SIGNAL = 8.0
_HEAVIEST_NEUTRON_STAR = 2.5  # solar masses; between those stars and GW190814's secondary
_ROUNDING = 0.012  # of a catalogue's chirp mass, whose redshift has two decimals
#: In the logarithm of the chirp mass. More would slow most runs, and a range that proves narrow is widened.
WIDEST_RANGE = 1.8


@dataclass(frozen=True)
class MassGuess:
    """What is known of the masses before the analysis.

    Attributes
    ----------
    lightest, heaviest : float
        The range of the detector-frame chirp mass, in solar masses.
    likeliest : float
        Its estimate, or `lightest` if there is none.
    origin : str
    mass_ratio : float
        Its estimate.
    neutron_stars, may_be_unequal : bool
    snr : float or None
        That of the best template, if the masses had to be searched for.
    trials : float
        Among how many ranges of mass and time that search chose, which the evidence must make up for.
    """

    lightest: float
    heaviest: float
    likeliest: float
    origin: str
    mass_ratio: float = 1.0
    neutron_stars: bool = False
    may_be_unequal: bool = False
    snr: float | None = None
    trials: float = 1.0

    @property
    def is_faint(self) -> bool:
        """Whether the masses come from a template that noise alone could have matched as well."""
        return self.snr is not None and self.snr < FAINTEST_SIGNAL


def posterior_reach(chirp_mass: float) -> float:
    """How far a weak signal's posterior can reach from its peak, in the logarithm of the chirp mass."""
    # A lighter binary has more cycles in the band, as the -5/3 power, and is measured that much better.
    # The scale, many times GW170817's width, trades the size of the bank against reruns.
    return 0.006 * (chirp_mass / 1.2) ** (5 / 3)


def guess_around(chirp_mass: float, origin: str, error: float = 0.0, **known: Any) -> MassGuess:
    """A range for a chirp mass with a fractional `error`, wide enough for a weak signal's posterior."""
    width = min(math.hypot(min(posterior_reach(chirp_mass), 0.7), error), WIDEST_RANGE / 2)
    digits = 4 if chirp_mass < 3 else 3
    low, high = (float(f"{chirp_mass * math.exp(sign * width):.{digits}g}") for sign in (-1, 1))
    known.setdefault("neutron_stars", chirp_mass < HEAVIEST_NEUTRON_STARS)
    return MassGuess(low, high, chirp_mass, origin, **known)


def guess_from_catalogue(event: Event) -> MassGuess | None:
    """The masses that a catalogue gives, if it does."""
    values = {name: value for name, (value, _) in event.estimates.items()}
    errors = {name: error for name, (_, error) in event.estimates.items()}
    known = {}
    if {"mass_1_source", "mass_2_source"} <= set(values):
        mass_1 = values["mass_1_source"]
        mass_2 = values["mass_2_source"]
        known = {"mass_ratio": mass_2 / mass_1, "neutron_stars": mass_1 < _HEAVIEST_NEUTRON_STAR}
        if "chirp_mass_source" not in values:
            values["chirp_mass_source"] = bilby.gw.conversion.component_masses_to_chirp_mass(mass_1, mass_2)
            errors["chirp_mass_source"] = 0.1 * values["chirp_mass_source"]
    if "chirp_mass" in values:
        chirp_mass = values["chirp_mass"]
        error = errors["chirp_mass"] / values["chirp_mass"]
    elif {"chirp_mass_source", "redshift"} <= set(values):
        source = values["chirp_mass_source"]
        stretch = 1 + values["redshift"]
        chirp_mass = source * stretch
        error = math.hypot(errors["chirp_mass_source"] / source, errors["redshift"] / stretch)
    else:
        return None
    return guess_around(chirp_mass, "the catalogue", math.hypot(1.5 * error, _ROUNDING), **known)


def guess_from_priors(priors: Mapping[str, Any]) -> MassGuess | None:
    """The chirp masses that a user's priors allow, or None if they leave the masses to us."""
    given = [name for name in MASSES if is_sampled(priors, name)]
    if not given or given in (["mass_ratio"], ["symmetric_mass_ratio"]):
        return None
    if len(given) != 2 and given != ["chirp_mass"]:
        raise ValueError(f"The priors must set two mass parameters, but set {', '.join(given)}.")
    # The corners of the prior hold its lightest and heaviest binaries.
    ends = np.array([[1e-9, 1e-9, 1 - 1e-9, 1 - 1e-9], [1e-9, 1 - 1e-9, 1e-9, 1 - 1e-9]])
    corners = {
        name.removesuffix("_source"): priors[name].rescale(end) * np.ones(4)
        for name, end in zip(given, ends, strict=False)
    }
    if "chirp_mass" not in corners:
        corners = bilby.gw.conversion.generate_mass_parameters(corners)
    low = float(np.min(corners["chirp_mass"]))
    high = float(np.max(corners["chirp_mass"]))
    if "chirp_mass" in priors and "chirp_mass" not in given:
        low = max(low, priors["chirp_mass"].minimum)
        high = min(high, priors["chirp_mass"].maximum)
    if not 0 < low <= high:
        raise ValueError("The priors allow masses that are not positive. Give them a lower limit.")
    return MassGuess(low, high, low, "the priors", neutron_stars=high < HEAVIEST_NEUTRON_STARS)
