"""The picture of a sky map: the whole sky, and a close-up if the region is small."""

import os
import warnings
from importlib import import_module
from typing import Any, Protocol

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from ligo.skymap import moc
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..core.arrays import Array
from ..core.files import atomic_path
from .density import SQUARE_DEGREES, unit_vectors
from .pixels import centres, containing

_LEVELS: dict[float, Any] = {0.5: "solid", 0.9: "dashed"}
_NEAR = np.radians(20)  # A close-up shows what lies this near the peak.
_SMALL = 500  # deg^2; a larger 90% region is plain enough on the whole sky
_TINY = 5  # deg^2; a smaller one would be a few dots there, and is drawn bolder
_RED = "#b00020"


class Drawable(Protocol):
    """What a picture needs of a `SkyMap`, which describes each part. Its text is the caption."""

    @property
    def table(self) -> Any:
        """The pixels and the header."""

    @property
    def unreliable(self) -> bool:
        """Whether the posterior failed its check."""

    def area(self, level: float = 0.9) -> float:
        """A credible area, in deg^2."""

    def ranked(self) -> tuple[Array, Array, Array]:
        """The rows from the densest down, and the probability and the area up to each."""


def plot_sky_map(sky_map: Drawable, path: str | os.PathLike[str]) -> None:
    """Write the `sky_figure` to `path`."""
    figure = sky_figure(sky_map)
    with atomic_path(path) as scratch:
        figure.savefig(scratch)


def sky_figure(sky_map: Drawable) -> Figure:
    """The density and the 50% and 90% contours. The first axes show the whole sky."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "reproject")  # ligo.skymap's own use of a deprecated module
        import_module("ligo.skymap.plot")  # It registers the projections and the colours.
    table = sky_map.table
    rows, held, _ = sky_map.ranked()
    orders, indices = moc.uniq2nest(np.asarray(table["UNIQ"])[rows])
    pixels = orders.astype(np.int64), indices
    density = np.asarray(table["PROBDENSITY"])[rows]
    is_small = sky_map.area() < _SMALL
    figure = Figure(figsize=(11.5 if is_small else 7.6, 4.7), dpi=100)
    box = (0.04, 0.09, 0.6, 0.76) if is_small else (0.06, 0.09, 0.9, 0.76)
    whole = figure.add_axes(box, projection="astro hours mollweide")
    _paint(whole, pixels, density, held)
    if is_small:
        _close_up(figure, whole, pixels, density, held)
    numbers = str(sky_map).replace("deg2", "deg\u00b2").replace("+/-", "\u00b1")
    figure.suptitle(
        f"{table.meta['objid']}\n{numbers}", parse_math=False, color=_RED if sky_map.unreliable else "black"
    )
    lines = [Line2D([], [], color="black", linewidth=0.8, linestyle=style) for style in _LEVELS.values()]
    figure.legend(
        lines, [f"{level:.0%}" for level in _LEVELS], loc="lower left", frameon=False, handlelength=3
    )
    if sky_map.unreliable:
        warning = "UNRELIABLE: this posterior failed its check. The file's header says why."
        figure.text(0.5, 0.025, warning, color=_RED, weight="bold", ha="center", size="small")
    return figure


def _close_up(figure: Figure, whole: Any, pixels: tuple[Array, Array], density: Array, held: Array) -> None:
    """About the part of the 90% region that lies near the peak."""
    count = int(np.searchsorted(held, 0.9)) + 1
    directions = centres(pixels[0][:count], pixels[1][:count])
    near = directions[:, 0] @ directions > np.cos(_NEAR)
    x, y, z = middle = directions[:, near].mean(axis=1)
    chords = np.linalg.norm(directions[:, near].T - middle / np.linalg.norm(middle), axis=1)
    radius = 1.3 * max(chords.max(), 2.0 ** -pixels[0][0])
    centre = SkyCoord(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad")
    axes: Any = figure.add_axes(
        (0.7, 0.12, 0.28, 0.68), projection="astro hours zoom", center=centre, radius=radius * units.rad
    )
    _paint(axes, pixels, density, held)
    for coordinate in axes.coords:
        coordinate.set_axislabel(" ")
    share = np.diff(held[:count], prepend=0)[near].sum() / held[count - 1]
    if not near.all():
        note = f"{share:.0%} of the 90% region's probability"
        axes.text(0.5, 0.97, note, transform=axes.transAxes, ha="center", va="top", size="small")
    # On the whole sky, a region may fall between the dots.
    is_tiny = np.sum(4.0 ** -pixels[0][:count]) * np.pi / 3 * SQUARE_DEGREES < _TINY
    places = _places(whole, directions[:, :: count // 5000 + 1])
    whole.plot(*places, "." if is_tiny else ",", markersize=5, color=_RED, alpha=0.5, zorder=1)
    whole.plot(*_places(whole, middle), "o", markersize=20, fillstyle="none", color="#0072b2")


def _places(axes: Any, directions: Array) -> Array:
    x, y, z = directions
    return axes.wcs.wcs_world2pix(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 0)


def _paint(axes: Any, pixels: tuple[Array, Array], density: Array, held: Array) -> None:
    """Look each dot up in the multi-order map. Flattening it first could take gigabytes."""
    x, y = np.meshgrid(np.arange(axes.header["NAXIS1"]), np.arange(axes.header["NAXIS2"]))
    ra, dec = np.radians(axes.wcs.wcs_pix2world(x, y, 0))
    on_sky = np.isfinite(ra + dec)
    rows = np.zeros(x.shape, dtype=int)
    rows[on_sky] = containing(*pixels, unit_vectors(ra[on_sky], dec[on_sky]))
    axes.imshow(np.ma.array(density[rows], mask=~on_sky), cmap="cylon", vmin=0, vmax=density[0])
    levels = np.ma.array(held[rows], mask=~on_sky)
    axes.contour(levels, list(_LEVELS), colors="black", linewidths=0.6, linestyles=list(_LEVELS.values()))
    axes.grid(color="0.8", linewidth=0.5)
    for coordinate in axes.coords:
        coordinate.set_ticklabel(size="small", exclude_overlapping=True)
