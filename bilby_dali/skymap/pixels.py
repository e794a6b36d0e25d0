"""A multi-order HEALPix grid that is fine where a density needs it."""

import numpy as np
from astropy_healpix import healpix_to_xyz, xyz_to_healpix

from ..core.arrays import Array
from .density import SkyDensity

# The coarsest and finest orders of BAYESTAR's maps. Tools that flatten a map need 4^order memory.
_COARSEST = 4
_USUAL_FINEST = 11
_FINEST = 24  # 0.01 arcsec
_PIXELS_PER_WIDTH = 4  # A pixel's own extent then adds 0.5% to the variance.
# These give about as many pixels as BAYESTAR's 19200, and more for a long, thin ring.
_FEWEST_DRAWS = 30_000
_MOST_DRAWS = 250_000
_DRAWS_PER_CELL = 50
_CROWDED = 4
_SPREAD = 1.5  # The pilot draws are this much too wide, so that the tails get fine pixels too.


def choose_pixels(density: SkyDensity, rng: np.random.Generator) -> tuple[Array, Array]:
    """The order and nested index of pixels that tile the sky.

    Pixels are split wherever draws crowd, which finds an island or a ring however small it is. Refining
    where a coarser grid saw most probability, as BAYESTAR does, can step over one.
    """
    finest, drawn = _pilot_draws(density, rng)
    orders = []
    indices = []
    pixels = np.arange(12 * 4**_COARSEST)
    for order in range(_COARSEST, finest + 1):
        shift = 2 * (finest - order)
        counts = np.searchsorted(drawn, (pixels + 1) << shift) - np.searchsorted(drawn, pixels << shift)
        split = (counts >= _CROWDED) & (order < finest)
        indices.append(pixels[~split])
        orders.append(np.full(len(indices[-1]), order))
        pixels = (4 * pixels[split, None] + np.arange(4)).ravel()
    return np.concatenate(orders), np.concatenate(indices)


def centres(orders: Array, indices: Array) -> Array:
    """The pixels' directions, as columns."""
    return np.array(healpix_to_xyz(indices, 2**orders, order="nested"))


def containing(orders: Array, indices: Array, directions: Array) -> Array:
    """Which pixel of a multi-order map holds each direction.

    Parameters
    ----------
    orders : ndarray of int, shape (pixels,)
    indices : ndarray of int, shape (pixels,)
        In HEALPix's nested scheme.
    directions : ndarray, shape (3, n)
    """
    finest = int(orders.max())
    starts = indices << 2 * (finest - orders.astype(np.int64))
    by_start = np.argsort(starts)
    wanted = xyz_to_healpix(*directions, 2**finest, order="nested")
    return by_start[np.searchsorted(starts[by_start], wanted, side="right") - 1]


def _pilot_draws(density: SkyDensity, rng: np.random.Generator) -> tuple[int, Array]:
    """The finest order that is needed, and the sorted indices at that order of draws from the arcs."""
    arcs = density.arcs
    if not len(arcs.weights):
        return _COARSEST, np.empty(0, dtype=int)
    trial, which = arcs.draw(1000, rng)
    widths = arcs.widths.min(axis=1)[which]
    cells = np.exp(-np.mean(np.log(density(trial) * widths**2)))
    resolved = int(np.ceil(np.log2(np.sqrt(np.pi / 3) / np.quantile(widths, 0.05))))
    finest = min(resolved + int(np.log2(_PIXELS_PER_WIDTH)), max(_USUAL_FINEST, resolved + 1))
    finest = int(np.clip(finest, _COARSEST + 1, _FINEST))
    draws, _ = arcs.draw(int(np.clip(_DRAWS_PER_CELL * cells, _FEWEST_DRAWS, _MOST_DRAWS)), rng, _SPREAD)
    return finest, np.sort(xyz_to_healpix(*draws, 2**finest, order="nested"))
