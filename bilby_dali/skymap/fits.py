"""A sky map in the LVK's multi-order HEALPix format."""

import os
import textwrap
import time
from dataclasses import dataclass
from typing import Any

import lal
import numpy as np
from astropy.table import Table
from astropy.utils import iers
from ligo.skymap import distance, io, moc

from .. import __version__
from ..checking.verdict import UNRELIABLE
from ..core.arrays import Array
from ..core.files import atomic_path
from .density import SQUARE_DEGREES, SkyDensity, unit_vectors
from .distance import distance_moments
from .pixels import centres, choose_pixels
from .positions import Positions

# The format's law, r^2 times a Gaussian, has a spread of less than 1/sqrt(3) of its mean.
_WIDEST = 0.55
_NARROWEST = 1e-6  # of the mean; a spread of zero would make DISTNORM infinite
_CARD = 72  # The characters of a HISTORY card.


@dataclass(frozen=True)
class SkyMap:
    """A probability density on the sky, with the distance in each direction. Get one from `sky_map`.

    Attributes
    ----------
    table : astropy.table.Table
        As `ligo.skymap.io.read_sky_map(..., moc=True)` returns it, with the header in `meta`.
    """

    table: Table

    @property
    def unreliable(self) -> bool:
        """Whether the posterior failed its check against the exact likelihood."""
        return bool(self.table.meta.get("VERDICT") == UNRELIABLE)

    def area(self, level: float = 0.9) -> float:
        """The area, in deg^2, of the smallest region that holds the probability `level`."""
        if not 0 <= level <= 1:
            raise ValueError(f"level is a probability from 0 to 1, not {level}.")
        _, held, covered = self.ranked()
        return float(np.interp(level, np.append(0, held), np.append(0, covered)))

    def ranked(self) -> tuple[Array, Array, Array]:
        """The rows from the densest down, and the probability and the area in deg^2 up to each."""
        density = np.asarray(self.table["PROBDENSITY"])
        rows = np.argsort(-density)
        areas = moc.uniq2pixarea(np.asarray(self.table["UNIQ"])[rows])
        return rows, np.cumsum(density[rows] * areas), np.cumsum(areas) * SQUARE_DEGREES

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the FITS file."""
        # Converting a GPS time to UTC would otherwise refresh the leap seconds from the network.
        with iers.conf.set_temp("auto_download", False), atomic_path(path) as scratch:
            io.write_sky_map(str(scratch), self.table.copy(copy_data=False))

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Write the picture, in the format that the suffix names."""
        from .picture import plot_sky_map

        plot_sky_map(self, path)

    def summary(self) -> dict[str, float]:
        """The 50% and 90% areas in deg^2, and the distance's mean and standard deviation in Mpc."""
        meta = self.table.meta
        found = {"area_50": self.area(0.5), "area_90": self.area(0.9)}
        if "distmean" in meta:
            found |= {"distance_mean": meta["distmean"], "distance_std": meta["diststd"]}
        return found

    def __str__(self) -> str:
        found = {name: _rounded(value) for name, value in self.summary().items()}
        text = "50% in {area_50} deg2, 90% in {area_90} deg2"
        text += "; distance {distance_mean} +/- {distance_std} Mpc" * ("distance_mean" in found)
        return text.format(**found) + " (UNRELIABLE)" * self.unreliable


def make_sky_map(positions: Positions, rng: np.random.Generator) -> SkyMap:
    """Fit the samples, and evaluate the fit on pixels."""
    began = time.process_time()
    density = SkyDensity.fit(positions.ra, positions.dec, rng, positions.weights)
    orders, indices = choose_pixels(density, rng)
    uniq = moc.nest2uniq(orders.astype(np.int8), indices)
    directions = centres(orders, indices)
    heights = density(directions)
    areas = moc.uniq2pixarea(uniq)
    heights /= heights @ areas
    table = Table({"UNIQ": uniq, "PROBDENSITY": heights}, meta=_header(positions))
    if positions.distances is not None:
        samples = unit_vectors(positions.ra, positions.dec)
        mean, spread = distance_moments(density, samples, positions.distances, positions.weights, directions)
        overall = heights * areas @ mean
        variance = heights * areas @ (spread**2 + (mean - overall) ** 2)
        table.meta |= {"distmean": float(overall), "diststd": float(np.sqrt(variance))}
        layers = distance.moments_to_parameters(mean, np.clip(spread, _NARROWEST * mean, _WIDEST * mean))
        table["DISTMU"], table["DISTSIGMA"], table["DISTNORM"] = layers
    table.meta["runtime"] = time.process_time() - began
    return SkyMap(table)


def _header(positions: Positions) -> dict[str, Any]:
    history = f"Fitted to {len(positions.ra)} posterior samples."
    if positions.verdict:
        history += f" Verdict: {positions.verdict}. {positions.reason}"
    # Times relative to a trigger are not dates.
    is_dated = positions.time is not None and 1e8 < positions.time < 2**31
    header = {
        "objid": _printable(positions.label),
        "instruments": {_printable(name) for name in positions.detectors} or None,
        "gps_time": positions.time if is_dated else None,
        "gps_creation_time": float(lal.GPSTimeNow()),
        "creator": "bilby_dali",
        "origin": "bilby_dali",
        "vcs_version": f"bilby_dali {__version__}",
        "log_bsn": positions.log_bayes_factor,
        "VERDICT": positions.verdict and _printable(positions.verdict),
        "HISTORY": textwrap.wrap(_printable(history), _CARD),
    }
    return {key: value for key, value in header.items() if value is not None}


def _printable(text: str) -> str:
    """FITS headers hold only printable ASCII."""
    return " ".join(str(text).split()).encode("unicode_escape").decode()


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")
