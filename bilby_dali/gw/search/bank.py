"""A bank of templates that spans the whole intrinsic prior.

The prior is cut into slabs of chirp mass, each with a rough chart of natural coordinates. Prior draws are
dropped onto a lattice in that chart, one template a cell, until new draws rarely find an empty cell.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.compiled import compiled
from ..parameters.binary import VARIABLES
from ..waveforms.shapes import LinearCoordinates
from ..waveforms.training_set import Waveforms

# In the log of the Newtonian phase. Over this factor of 1.5 in chirp mass, one linear chart serves.
_SLAB_WIDTH = 0.65
FINEST_SPACING = 0.4  # rad; for a match of at least 0.97, as in searches
_SPACINGS = (FINEST_SPACING, 0.55, 0.75, 1.0)  # rad; the finest that keeps the bank small is used
# The next four trade time against holes in the bank, which `Bank.unseen` reports.
_SMALL_BANK = 500  # Templates that cost about as much as one patch.
_FIRST_DRAW = 8000  # Enough to fill a small bank at once.
_MAX_DRAWS = 4_000_000  # About 25 for each template of the largest bank.
_UNSEEN = 0.02  # A signal in an empty cell still has templates in the cells around it.
_HASH = np.array([1, 2**24, 2**37, 2**49])  # Each coordinate's bits in a cell's name; the widest has most.


@dataclass(frozen=True)
class ChirpMassSlabs:
    """One chart for each slab of chirp mass. `edges` divide the slabs, in the Newtonian feature."""

    edges: Array
    charts: list[LinearCoordinates]

    @classmethod
    def fit(cls, points: Array, waveforms: Waveforms) -> "ChirpMassSlabs":
        """Chart the region that `points` span."""
        mass = waveforms.features(points)[:, VARIABLES]
        count = max(1, int(np.ceil(np.log(mass.max() / mass.min()) / _SLAB_WIDTH)))
        edges = []
        training_sets = []
        lowest = 0.0
        for edge in [*np.geomspace(mass.min(), mass.max(), count + 1)[1:-1], np.inf]:
            inside = (mass >= lowest) & (mass < edge)
            # A slab with too few waveforms to chart joins its neighbour.
            if inside.sum() < min(30, len(points)):
                continue
            training_set = waveforms.training_set(points[inside][:48])
            if len(training_set) >= min(20, len(points)):
                edges.append(edge)
                training_sets.append(training_set)
                lowest = edge
        if not training_sets:
            raise ValueError("The waveform fails, or is silent in the band, over most of the prior.")
        return cls(
            np.array(edges[:-1]),
            [LinearCoordinates.fit(training_set, waveforms) for training_set in training_sets],
        )

    def locate(self, features: Array) -> tuple[Array, Array]:
        """Each row's slab, shape (n,), and its coordinates there in rad, shape (n, 4)."""
        slabs = np.searchsorted(self.edges, features[:, VARIABLES], side="right")
        coordinates = np.empty((len(features), 4))
        for slab, chart in enumerate(self.charts):
            coordinates[slabs == slab] = chart(features[slabs == slab])
        return slabs, coordinates

    def are_near(self, features: Array, anchors: Array, radius: float) -> Array:
        """Whether each point is near any anchor.

        Parameters
        ----------
        features : ndarray, shape (n, features)
        anchors : ndarray, shape (anchors, features)
        radius : float
            In rad of the waveform's phase.
        """
        slabs, located = self.locate(anchors)
        near = np.zeros(len(features), dtype=bool)
        for slab in np.unique(slabs):
            _mark_near(self.charts[slab](features), located[slabs == slab].T.copy(), radius, near)
        return near


@compiled
def _mark_near(points: Array, anchors: Array, radius: float, near: Array) -> None:
    # For up to a few thousand anchors, this is quicker than a k-d tree.
    for i in range(len(points)):
        count = 0
        for k in range(anchors.shape[1]):
            squared = 0.0
            for a in range(4):
                squared += (points[i, a] - anchors[a, k]) * (points[i, a] - anchors[a, k])
            count += squared < radius * radius
        near[i] |= count > 0


@dataclass(frozen=True)
class Bank:
    """Templates as points of the prior.

    Attributes
    ----------
    mass_slabs : ChirpMassSlabs
    points : ndarray, shape (templates, free parameters)
    spacing : float
        The side of a cell, in rad.
    unseen : float
        The largest share of any slab that is estimated to lie in empty cells.
    """

    mass_slabs: ChirpMassSlabs
    points: Array
    spacing: float
    unseen: float


def place_templates(waveforms: Waveforms, rng: np.random.Generator, limit: int) -> Bank:
    """Fill the intrinsic prior with templates.

    Parameters
    ----------
    waveforms : Waveforms
    rng : numpy.random.Generator
    limit : int
        About the most that there may be. `Bank.unseen` says what that leaves out.
    """
    points = np.concatenate([_draw(waveforms, _FIRST_DRAW // 2, power, rng) for power in (1, 3)])
    if len(points) < 500:
        points = waveforms.parameter_map.prior.draw(_FIRST_DRAW, rng)
    points = rng.permutation(points)
    mass_slabs = ChirpMassSlabs.fit(points, waveforms)
    slabs, coordinates = _locate(points, mass_slabs, waveforms)
    for spacing in _SPACINGS:
        cells, offsets = _cells(slabs, coordinates / spacing)
        if len(np.unique(cells)) <= _SMALL_BANK:
            break
    visits: Array = np.ones(len(points))
    drawn = _FIRST_DRAW
    while True:
        order = np.argsort(offsets)
        cells, first, inverse = np.unique(cells[order], return_index=True, return_inverse=True)
        visits = np.bincount(inverse, visits[order])
        points, offsets, slabs = (values[order[first]] for values in (points, offsets, slabs))
        # Good and Turing: the chance of a new cell is the share of draws that were alone in theirs.
        unseen = float(np.max(np.bincount(slabs, visits == 1) / np.maximum(np.bincount(slabs, visits), 1)))
        if unseen < _UNSEEN or drawn >= _MAX_DRAWS or len(points) >= limit:
            # Cells that are dropped for the limit are as empty as those that were never found.
            unseen = 1 - (1 - unseen) * min(limit / len(points), 1)
            return Bank(mass_slabs, points[rng.permutation(len(points))[:limit]], spacing, unseen)
        count = min(drawn, 200_000)
        drawn += count
        more = _draw(waveforms, count, 3 if len(mass_slabs.charts) > 1 else 1, rng)
        more_slabs, coordinates = _locate(more, mass_slabs, waveforms)
        additions = (*_cells(more_slabs, coordinates / spacing), more_slabs, more, np.ones(len(more)))
        cells, offsets, slabs, points, visits = (
            np.concatenate(pair)
            for pair in zip((cells, offsets, slabs, points, visits), additions, strict=True)
        )


def thin(points: Array, mass_slabs: ChirpMassSlabs, waveforms: Waveforms) -> Array:
    """Of the points in each cell of the finest lattice, the one nearest its centre.

    Parameters
    ----------
    points : ndarray, shape (n, free parameters)
    mass_slabs : ChirpMassSlabs
    waveforms : Waveforms
    """
    slabs, coordinates = _locate(points, mass_slabs, waveforms)
    cells, offsets = _cells(slabs, coordinates / FINEST_SPACING)
    order = np.argsort(offsets)
    return points[order[np.unique(cells[order], return_index=True)[1]]]


def _draw(waveforms: Waveforms, count: int, power: int, rng: np.random.Generator) -> Array:
    """Prior draws, which a `power` above 1 leans toward low masses, where most templates are."""
    prior = waveforms.parameter_map.prior
    unit = rng.random((count, len(prior.keys)))
    for index, key in enumerate(prior.keys):
        if "mass" in key and "ratio" not in key:
            unit[:, index] **= power
        elif key in waveforms.parameter_map.intrinsic_keys:
            # Leaning toward the edges finds the cells that hold little prior mass.
            unit[::2, index] = np.sin(np.pi / 2 * unit[::2, index]) ** 2
    points = prior.rescale(np.clip(unit, 1e-9, 1 - 1e-9))
    return points[prior.allows(points)]


def _locate(points: Array, mass_slabs: ChirpMassSlabs, waveforms: Waveforms) -> tuple[Array, Array]:
    """Slabs and coordinates. Swapping the bodies gives the same waveform, so each order has its own slabs."""
    features = waveforms.features(points)
    slabs, coordinates = mass_slabs.locate(features)
    return 2 * slabs + (features[:, VARIABLES + 1] < 0), coordinates


def _cells(slabs: Array, coordinates: Array) -> tuple[Array, Array]:
    """An integer name for each point's cell, and the point's squared distance from the cell's centre."""
    lattice = np.rint(coordinates)
    return lattice.astype(np.int64) @ _HASH * 128 + slabs, np.sum((coordinates - lattice) ** 2, axis=1)
