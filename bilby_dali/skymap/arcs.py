"""Bent Gaussians on the sphere, and a mixture of them fitted by expectation-maximisation.

Each arc lives in Lambert's equal-area projection about its own centre, so no point of the sky is special.
Its ridge is a parabola, which follows a thin ring far beyond where a straight one would leave it. Both the
projection and the bending keep areas, so the normalisation is that of a plain Gaussian.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.compiled import compiled

# On simulated posteriors, half as many rounds again raise the log density of held-out samples by 0.001.
_ROUNDS = 8
_FAINTEST = -7.0  # The log of the least share of a point that counts, to save time.
# An arc of fewer points than about this borrows the typical size, lest it collapse.
_FEW = 10.0
# A bend counts once it is this many standard errors, lest noise curl a round island.
_SIGNIFICANT = 2.0
_NARROWEST = 1e-9  # rad; well above the rounding of a unit vector


class Arcs(NamedTuple):
    """Arcs and their weights.

    Attributes
    ----------
    weights : ndarray
    frames : ndarray
        For each arc, unit vectors along it, across it and to its centre.
    ridges : ndarray
        The coefficients of 1, u and u^2 in the ridge's offset across, at u along.
    widths : ndarray
        The standard deviations along and across, in rad.
    """

    weights: Array
    frames: Array
    ridges: Array
    widths: Array

    def draw(self, count: int, rng: np.random.Generator, spread: float = 1.0) -> tuple[Array, Array]:
        """Directions as columns, and the arc of each. Draws beyond the projection's edge are dropped."""
        which = np.repeat(
            np.arange(len(self.weights)), rng.multinomial(count, self.weights / self.weights.sum())
        )
        along, across = spread * self.widths[which].T * rng.standard_normal((2, count))
        offset, slope, bend = self.ridges[which].T
        across += offset + along * (slope + along * bend)
        squared = along**2 + across**2
        scale = np.sqrt(np.maximum(1 - squared / 4, 0))
        local = np.array([along * scale, across * scale, 1 - squared / 2])
        directions = np.einsum("an,nab->bn", local, self.frames[which])
        return np.ascontiguousarray(directions[:, squared < 4]), which[squared < 4]


def fit_arcs(directions: Array, weights: Array, count: int, rng: np.random.Generator) -> Arcs:
    """Fit a mixture of arcs by expectation-maximisation.

    Parameters
    ----------
    directions : ndarray, shape (3, n)
        Distinct unit vectors.
    weights : ndarray, shape (n,)
    count : int
        The most arcs.
    rng : numpy.random.Generator
    """
    weights = weights * weights.sum() / np.sum(weights**2)  # Their sum is now the effective number.
    shares = _first_shares(directions, weights, rng.random(count))
    arcs = _arcs_of(directions, weights, shares)
    for _ in range(_ROUNDS if count > 1 else 0):
        arcs = _arcs_of(directions, weights, shares_of(arcs, directions))
    return arcs


def _arcs_of(directions: Array, weights: Array, shares: Array) -> Arcs:
    totals, frames, ridges, scatters = _moments(directions, weights, shares)
    kept = totals > 0
    totals = totals[kept]
    scatters = scatters[kept] + _NARROWEST**2
    typical = np.exp(totals**2 @ np.log(scatters / totals[:, None]) / np.sum(totals**2))
    borrowed = 2 * np.exp(-totals / _FEW)[:, None]
    widths = np.sqrt((scatters + borrowed * typical) / (np.maximum(totals[:, None] - 2, 0) + borrowed))
    return Arcs(totals / totals.sum(), frames[kept], ridges[kept], np.maximum(widths, _NARROWEST))


@compiled
def offsets(arcs: Arcs, arc: int, directions: Array) -> tuple[Array, Array]:
    """How far each direction lies along an arc and across its ridge, in standard deviations."""
    along, across = _project(arcs.frames[arc], directions)
    offset, slope, bend = arcs.ridges[arc]
    length, width = arcs.widths[arc]
    for i in range(len(along)):
        across[i] = (across[i] - offset - along[i] * (slope + along[i] * bend)) / width
        along[i] /= length
    return along, across


@compiled
def log_heights(arcs: Arcs, arc: int, directions: Array) -> Array:
    """The log of what one arc adds to the density per steradian."""
    heights, across = offsets(arcs, arc, directions)
    peak = np.log(arcs.weights[arc] / (2 * np.pi * arcs.widths[arc, 0] * arcs.widths[arc, 1]))
    for i in range(len(heights)):
        heights[i] = peak - (heights[i] * heights[i] + across[i] * across[i]) / 2
    return heights


@compiled
def density_of(arcs: Arcs, directions: Array, negligible: float) -> Array:
    """The density per steradian, shape (n,).

    Parameters
    ----------
    arcs : Arcs
    directions : ndarray, shape (3, n)
    negligible : float
        Terms below this density are left out.
    """
    total = np.zeros(directions.shape[1])
    least = np.log(negligible)
    for arc in range(len(arcs.weights)):
        heights = log_heights(arcs, arc, directions)
        for i in range(len(total)):
            if heights[i] > least:
                total[i] += np.exp(heights[i])
    return total


@compiled
def shares_of(arcs: Arcs, directions: Array) -> Array:
    """How much of each point belongs to each arc. Shape (arcs, points)."""
    count = directions.shape[1]
    shares = np.empty((len(arcs.weights), count))
    top = np.full(count, -np.inf)
    whole = np.zeros(count)
    for arc in range(len(shares)):
        heights = log_heights(arcs, arc, directions)
        for i in range(count):
            shares[arc, i] = heights[i]
            top[i] = max(top[i], heights[i])
    for arc in range(len(shares)):
        for i in range(count):
            below = shares[arc, i] - top[i]
            shares[arc, i] = np.exp(below) if below > _FAINTEST else 0.0
            whole[i] += shares[arc, i]
    for arc in range(len(shares)):
        for i in range(count):
            shares[arc, i] /= whole[i]
    return shares


@compiled
def _project(frame: Array, directions: Array) -> tuple[Array, Array]:
    count = directions.shape[1]
    first = np.empty(count)
    second = np.empty(count)
    ax, ay, az = frame[0]
    bx, by, bz = frame[1]
    cx, cy, cz = frame[2]
    for i in range(count):
        x = directions[0, i]
        y = directions[1, i]
        z = directions[2, i]
        nearness = 1 + cx * x + cy * y + cz * z
        scale = np.sqrt(2 / max(nearness, 1e-12))
        # The antipode is the projection's whole edge, and rounding must not put it at the centre.
        first[i] = scale * (ax * x + ay * y + az * z) if nearness > 1e-12 else 2.0
        second[i] = scale * (bx * x + by * y + bz * z)
    return first, second


@compiled
def _first_shares(directions: Array, weights: Array, picks: Array) -> Array:
    """Give each point to the nearest of centres chosen as in k-means++, which seeks out small islands."""
    count = len(weights)
    nearest = np.full(count, 5.0)
    owner = np.zeros(count, dtype=np.int64)
    for arc in range(len(picks)):
        left = 0.0
        chosen = 0
        for i in range(count):
            left += picks[arc] * weights[i] * nearest[i]
        while chosen < count - 1 and left > weights[chosen] * nearest[chosen]:
            left -= weights[chosen] * nearest[chosen]
            chosen += 1
        for i in range(count):
            squared = 0.0
            for axis in range(3):
                squared += (directions[axis, i] - directions[axis, chosen]) ** 2
            if squared < nearest[i]:
                nearest[i] = squared
                owner[i] = arc
    shares = np.zeros((len(picks), count))
    for i in range(count):
        shares[owner[i], i] = 1.0
    return shares


@compiled
def _moments(directions: Array, weights: Array, shares: Array) -> tuple[Array, Array, Array, Array]:
    """Each arc's total weight, frame and ridge, and its weighted sums of squares along and across."""
    count = len(shares)
    totals = np.zeros(count)
    frames = np.zeros((count, 3, 3))
    ridges = np.zeros((count, 3))
    scatters = np.zeros((count, 2))
    members = np.empty(len(weights), dtype=np.int64)
    for arc in range(count):
        size = 0
        for i in range(len(weights)):
            members[size] = i
            size += shares[arc, i] > 0
        points = np.empty((3, size))
        owned = np.empty(size)
        for j in range(size):
            owned[j] = weights[members[j]] * shares[arc, members[j]]
            totals[arc] += owned[j]
            for axis in range(3):
                points[axis, j] = directions[axis, members[j]]
        if totals[arc] > 0:
            _orient(points, owned, frames[arc])
            along, across = _project(frames[arc], points)
            scatters[arc, 0], scatters[arc, 1] = _fit_ridge(along, across, owned, ridges[arc])
    return totals, frames, ridges, scatters


@compiled
def _orient(points: Array, weights: Array, frame: Array) -> None:
    """Centre `frame` on the points, with its first axis along their longest extent."""
    x = 0.0
    y = 0.0
    z = 0.0
    for i in range(len(weights)):
        x = x + weights[i] * points[0, i]
        y = y + weights[i] * points[1, i]
        z = z + weights[i] * points[2, i]
    ra = np.arctan2(y, x)
    dec = np.arctan2(z, np.hypot(x, y))
    frame[0, 0] = -np.sin(ra)
    frame[0, 1] = np.cos(ra)
    frame[0, 2] = 0.0
    frame[1, 0] = -np.sin(dec) * np.cos(ra)
    frame[1, 1] = -np.sin(dec) * np.sin(ra)
    frame[1, 2] = np.cos(dec)
    frame[2, 0] = np.cos(dec) * np.cos(ra)
    frame[2, 1] = np.cos(dec) * np.sin(ra)
    frame[2, 2] = np.sin(dec)
    east, north = _project(frame, points)
    mixed = 0.0
    excess = 0.0
    for i in range(len(weights)):
        mixed += weights[i] * east[i] * north[i]
        excess += weights[i] * (east[i] * east[i] - north[i] * north[i])
    angle = np.arctan2(2 * mixed, excess) / 2
    for axis in range(3):
        first = frame[0, axis]
        second = frame[1, axis]
        frame[0, axis] = np.cos(angle) * first + np.sin(angle) * second
        frame[1, axis] = np.cos(angle) * second - np.sin(angle) * first


@compiled
def _fit_ridge(along: Array, across: Array, weights: Array, ridge: Array) -> tuple[float, float]:
    """Fill `ridge` by least squares in orthogonal polynomials. Returns the sums of squares about it."""
    total = 0.0
    second = 1e-150
    third = 0.0
    fourth = 0.0
    level = 0.0
    tilt = 0.0
    curve = 0.0
    square = 0.0
    for i in range(len(weights)):
        w = weights[i]
        u = along[i]
        v = across[i]
        total = total + w
        second = second + w * u**2
        third = third + w * u**3
        fourth = fourth + w * u**4
        level = level + w * v
        tilt = tilt + w * v * u
        curve = curve + w * v * u**2
        square = square + w * v**2
    mean = second / total
    skew = third / second
    norm = fourth - mean * second - skew * third
    overlap = curve - mean * level - skew * tilt
    left = max(square - level**2 / total - tilt**2 / second, 0.0)
    bend = 0.0
    if total > _FEW and norm > 0 and overlap != 0:
        explained = overlap**2 / norm
        noise = max(left - explained, 0.0) / (total - 3)
        bend = overlap / norm * max(1 - _SIGNIFICANT**2 * noise / explained, 0.0)
    ridge[0] = level / total - bend * mean
    ridge[1] = tilt / second - bend * skew
    ridge[2] = bend
    return second, max(left - 2 * bend * overlap + bend**2 * norm, 0.0)
