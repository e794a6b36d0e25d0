"""`sky_map`, and the sky map of a run. ligo.skymap is imported only once a map is made."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.options import as_integer
from .extra import has_extra
from .positions import read_positions

if TYPE_CHECKING:
    from .fits import SkyMap

INSTALL = 'pip install "bilby_dali[skymap]"'
FITS_NAME = "skymap.fits"
PICTURE_NAME = "skymap.png"


def sky_map(result: Any, *, seed: int = 1) -> "SkyMap":
    """Make a three-dimensional sky map from posterior samples, as `bilby-dali skymap` does.

    It needs ligo.skymap, which the extra ``skymap`` installs.

    Parameters
    ----------
    result : bilby Result, path, DataFrame or dict
        Anything that `compare` reads, with ra and dec in rad and, optionally, luminosity_distance in Mpc.
    seed : int
        Of the fit's random starts.

    Returns
    -------
    SkyMap
        With `area(level)` in deg^2, `write(path)`, `plot(path)`, and the `table` that ligo.skymap reads.

    Examples
    --------
    >>> found = sky_map("outdir_demo/demo_result.hdf5")  # doctest: +SKIP
    >>> found.write("demo_skymap.fits")  # doctest: +SKIP
    """
    if not has_extra():
        raise ValueError(f"A sky map needs ligo.skymap. Run: {INSTALL}")
    rng = np.random.default_rng(as_integer("seed", seed, 0))
    positions = read_positions(result)
    from .fits import make_sky_map

    return make_sky_map(positions, rng)


def map_of_run(result: Any) -> tuple["SkyMap | None", str]:
    """A run's map if it can have one, and the line to show. The areas are noted in the result."""
    if not has_extra():
        return None, f"{'Sky':<12}For a map, run {INSTALL}, and then bilby-dali skymap on the result"
    try:
        found = sky_map(result)
    except ValueError as error:
        return None, f"{'Sky':<12}No map: {error}"
    result.meta_data["skymap"] = found.summary()
    return found, f"{'Sky':<12}{found}"
