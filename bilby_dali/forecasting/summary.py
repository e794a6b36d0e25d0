"""Medians, widths and the sky area of posterior samples."""

import numpy as np

from ..core.arrays import Array, Parameters, Samples
from ..core.circle import shortest
from ..gw.parameters.names import PERIODS
from ..skymap.density import SkyDensity


def intervals(samples: Samples, truth: Parameters, has_odd_modes: bool) -> dict[str, tuple[float, float]]:
    """Each parameter's median, and the width from its 5% to its 95% quantile.

    An angle is measured the short way round from the truth, with exact copies of the posterior folded
    onto the true one: they are no uncertainty.
    """
    offsets = {name: values - truth[name] for name, values in samples.items()}
    periods = PERIODS if has_odd_modes else PERIODS | {"phase": np.pi}
    if not has_odd_modes and {"psi", "phase"} <= offsets.keys():
        # A quarter turn of either angle changes the signal's sign.
        turns = np.pi / 2 * np.rint(offsets["psi"] / (np.pi / 2))
        offsets["psi"] = offsets["psi"] - turns
        offsets["phase"] = offsets["phase"] - turns
    found = {}
    for name, values in offsets.items():
        low, median, high = np.quantile(shortest(values, periods.get(name, 0.0)), [0.05, 0.5, 0.95])
        median += truth[name]
        found[name] = float(median % PERIODS[name] if name in PERIODS else median), float(high - low)
    return found


def sky_area(ra: Array, dec: Array, rng: np.random.Generator) -> float:
    """The 90% area in deg^2, as a sky map would give it. NaN if too few of the samples are distinct."""
    try:
        return SkyDensity.fit(ra, dec, rng).areas([0.9], rng)[0]
    except ValueError:
        return np.nan
