"""Covers a cloud of points with patches, halving each region until its polynomials are accurate."""

from dataclasses import dataclass, replace

import numpy as np

from ...checking import seams
from ...core.arrays import Array
from ...core.processes import Processes
from ...core.progress import progress
from ...sampling.threads import generators
from ..parameters.binary import VARIABLES
from ..search.matched_filter import MatchedFilter
from ..search.region_sampling import thicken
from ..waveforms.phase_unwrap import make_continuous
from ..waveforms.protocol import SLOW
from ..waveforms.shapes import LinearCoordinates
from ..waveforms.training_set import TrainingSet, Waveforms
from .fit import Fit, fit_patch, points_needed
from .planes import dividing_height, leaf_of, most_bent

MAX_PATCHES = 256  # It bounds a build at about a minute and a few hundred MB.
_MAX_LEVERAGE = 10.0  # A map errs by about a third of the tolerance, and so by all of it at this leverage.
_BESIDE_STRAYS = 8  # The next outermost points join those beyond a patch, so that one refit is enough.
_CHART_POINTS = 48  # About five for each feature of the linear chart.
# The share of a first fit that may be waveforms of an earlier round. They are free, but can crowd one corner.
_REUSED = 0.7
# A map's error is smooth, so it can favour one whole peak; at this share of the tolerance, by 5% at most.
# With higher modes it is mostly the model's own roughness, which does not.
_MAP_SHARE = 0.65
# Halving a slow model's patch takes hundreds of calls, so its error may be this many times the tolerance.
# The error is then mostly at the patch's edge, or the model's own roughness.
_SLOW_SLACK = 3.0
# Lower orders use the triplet's patches, so that the order is all that differs.
_LAYOUT_ORDER = 3


@dataclass(frozen=True)
class PatchTree:
    """The tree of planes (see `Layout`), each leaf's fit, and every waveform that went into them.

    It `is_exhausted` if regions had to be kept whole for want of patches.
    """

    planes: Array
    children: Array
    fits: list[Fit]
    training_set: TrainingSet
    is_exhausted: bool


@dataclass(frozen=True)
class _Region:
    spare: Array  # Points whose waveforms have not been needed yet.
    training_set: TrainingSet
    parent: tuple[int, int] | None = None
    parent_error: float = np.inf
    futile_splits: int = 0


@dataclass(frozen=True)
class _Leaf:
    fit: Fit
    fitted: TrainingSet
    training_set: TrainingSet  # Every waveform that was made for its region, fitted or not.


def cover(
    points: Array,
    known: TrainingSet,
    order: int,
    tolerance: float,
    rng: np.random.Generator,
    workers: Processes,
) -> PatchTree:
    """Cover a region of the intrinsic prior with patches.

    Parameters
    ----------
    points : ndarray, shape (n, free parameters)
        They fill the region. Only those that a fit needs get a waveform.
    known : TrainingSet
        Further points, whose waveforms are at hand.
    order : int
    tolerance : float
        The fractional error of the waveform that a patch may have.
    rng : numpy.random.Generator
    workers : Processes
        They hold the matched filter. Each region has its own random numbers, so their count changes nothing.
    """
    level = [_Region(rng.permutation(points), known[rng.permutation(len(known))])]
    planes: list[Array] = []
    children: list[list[int]] = []
    leaves: list[_Leaf] = []
    is_exhausted = False
    with progress(None, "Fitting patches") as bar:
        while level:
            # Each split adds a patch. Regions beyond the room that is left wait to see who needs it.
            room = MAX_PATCHES - len(leaves) - len(level)
            is_exhausted |= room <= 0
            regions = level[:room] if room > 0 else level
            level = level[len(regions) :]
            streams = generators(rng, len(regions))
            tasks = [(r, order, tolerance, room > 0, g) for r, g in zip(regions, streams, strict=True)]
            outcomes = workers.map(_settle, tasks)
            for region, outcome in zip(regions, outcomes, strict=True):
                if region.parent:
                    node, side = region.parent
                    children[node][side] = -1 - len(leaves) if isinstance(outcome, _Leaf) else len(planes)
                if isinstance(outcome, _Leaf):
                    leaves.append(outcome)
                    bar.update()
                else:
                    level += [replace(half, parent=(len(planes), i)) for i, half in enumerate(outcome[1])]
                    planes.append(outcome[0])
                    children.append([0, 0])
    width = known.features.shape[1] + 1
    tree = np.array(planes).reshape(-1, width), np.array(children, dtype=np.int64).reshape(-1, 2)
    everything = TrainingSet.join([leaf.training_set for leaf in leaves])
    fits = [leaf.fit for leaf in leaves]
    # A neighbour's extra points can cross the plane between two regions, into a corner that had no points.
    owners = leaf_of(*tree, everything.features)
    refits = {}
    for index, leaf in enumerate(leaves):
        inside = everything[owners == index]
        if len(strays := inside[leaf.fit.reach(inside.features) > 1]):
            refits[index] = (TrainingSet.join([leaf.fitted, strays]), order, tolerance)
    for index, fit in zip(refits, workers.map(_refit, refits.values()), strict=True):
        fits[index] = fit
    return PatchTree(*tree, fits, everything, is_exhausted)


def _refit(matched: MatchedFilter, fitted: TrainingSet, order: int, tolerance: float) -> Fit:
    return fit_patch(make_continuous(fitted, matched.waveforms), matched.waveforms, order, tolerance)


def _settle(
    matched: MatchedFilter,
    region: _Region,
    order: int,
    tolerance: float,
    may_split: bool,
    rng: np.random.Generator,
) -> _Leaf | tuple[Array, list[_Region]]:
    """Either a leaf, or a plane with the regions on its two sides."""
    waveforms = matched.waveforms
    spare = region.spare
    training_set = region.training_set
    if len(spare):
        # Waveforms known from an earlier round may crowd one corner, so fresh ones always join them.
        count = _CHART_POINTS - (0 if region.parent is None else min(len(training_set), _CHART_POINTS - 8))
        training_set = TrainingSet.join([training_set, waveforms.training_set(spare[:count])])
        spare = spare[count:]
    chart = LinearCoordinates.fit(training_set[-150:], waveforms)
    layout_order = max(order, _LAYOUT_ORDER)
    needed = points_needed(training_set.features[-300:], len(waveforms.modes), layout_order)
    reusable = np.arange(len(training_set))
    if region.parent is None:
        reusable = reusable[-int(_REUSED * needed) :]
    spare, features = _stock(spare, training_set, needed, chart, waveforms, rng)
    coordinates = chart(features)
    normal = chart.matrix[:, 0]
    error = np.inf
    futile = region.futile_splits
    # The series' error grows as a power of the width, so a much wider region is not worth a trial.
    widest = 1.25 * layout_order / 3 * tolerance ** (1 / (layout_order + 1))
    if not may_split or coordinates[:, 0].std() < widest:
        available = _RegionPoints(training_set, spare, features, waveforms)
        values = np.hstack([coordinates, features[:, VARIABLES:]])
        fitted = available.take(seams.FITTED_POINTS(_choose(values, needed, reusable), values=values))
        fit = fit_patch(fitted, waveforms, layout_order, tolerance)
        is_futile = fit.error > 0.7 * region.parent_error
        is_accurate = fit.error <= tolerance and (
            len(waveforms.modes) > 1 or fit.map_error <= _MAP_SHARE * tolerance
        )
        is_last = is_accurate or not may_split or (is_futile and futile > 0)
        if waveforms.model.cost >= SLOW:
            is_last |= is_futile or fit.error <= _SLOW_SLACK * tolerance
        if is_last:
            fit, fitted = _hold_all(fit, fitted, available, layout_order, tolerance)
        training_set = available.training_set
        spare = available.spare
        error = fit.error
        # A waveform that is itself rough sets a floor that no smaller patch gets below.
        futile = futile + 1 if is_futile else 0
        if is_last:
            if order != layout_order:
                fit = fit_patch(fitted, waveforms, order, tolerance)
            return _Leaf(fit, fitted, training_set)
        if fit.map_error > fit.series_error:
            normal = most_bent(training_set.features)
        else:
            normal = LinearCoordinates.fit(fitted, waveforms, fit.error_spectrum).matrix[:, 0]
    heights = [
        training_set.features @ normal,
        waveforms.features(spare) @ normal if len(spare) else np.empty(0),
    ]
    everything = np.concatenate(heights)
    threshold = dividing_height(everything)
    above = [height > threshold for height in heights]
    if min(np.sum(everything > threshold), np.sum(everything <= threshold)) < 8:
        return _settle(matched, _Region(spare, training_set), order, tolerance, False, rng)
    halves = [
        _Region(spare[above[1] == side], training_set[above[0] == side], None, error, futile)
        for side in (0, 1)
    ]
    return np.append(normal, threshold), halves


class _RegionPoints:
    """A region's points, those with waveforms first. The others get theirs when they are taken."""

    def __init__(self, known: TrainingSet, spare: Array, features: Array, waveforms: Waveforms) -> None:
        self.training_set = known
        self.features = features
        self.waveforms = waveforms
        self._known = known
        self._spare = spare
        self._taken = np.zeros(len(features), dtype=bool)
        self._fitted = known[:0]

    @property
    def spare(self) -> Array:
        """The points that still have no waveform."""
        return self._spare[~self._taken[len(self._known) :]]

    @property
    def left(self) -> Array:
        """The indices of the points that have not been taken."""
        return np.flatnonzero(~self._taken)

    def take(self, indices: Array) -> TrainingSet:
        """The waveforms of these points and of those taken before, with a continuous phase."""
        count = len(self._known)
        self._taken[indices] = True
        parts = [self._fitted, self._known[indices[indices < count]]]
        if len(fresh := indices[indices >= count] - count):
            parts.append(self.waveforms.training_set(self._spare[fresh]))
            self.training_set = TrainingSet.join([self.training_set, parts[-1]])
        self._fitted = TrainingSet.join(parts)
        return make_continuous(self._fitted, self.waveforms)


def _hold_all(
    fit: Fit, fitted: TrainingSet, available: _RegionPoints, order: int, tolerance: float
) -> tuple[Fit, TrainingSet]:
    """Refit until every point of the region is trusted, and near enough to the training set.

    A sample can skip a corner, and a polynomial swings there without its own error showing it.
    """
    while len(left := available.left):
        features = available.features[left]
        reach = np.maximum(fit.reach(features), fit.leverage(features, fitted.features) / _MAX_LEVERAGE)
        if not np.any(reach > 1):
            break
        count = min(int(np.sum(reach > 1)), len(fitted)) + _BESIDE_STRAYS
        fitted = available.take(left[np.argsort(-reach)[:count]])
        fit = fit_patch(fitted, available.waveforms, order, tolerance)
    return fit, fitted


def _stock(
    spare: Array,
    training_set: TrainingSet,
    needed: int,
    chart: LinearCoordinates,
    waveforms: Waveforms,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Spare points enough for a training set of `needed`, and the features of its points and those."""
    points = np.concatenate([training_set.points, spare])
    features = waveforms.features(points)
    if len(points) < needed:
        coordinates = chart(features)
        slack = 0.05 * np.ptp(coordinates, axis=0) + 1e-4

        def is_inside(candidates: Array) -> Array:
            found = chart(candidates)
            low = coordinates.min(axis=0) - slack
            high = coordinates.max(axis=0) + slack
            return np.all((found >= low) & (found <= high), axis=1)

        spare = np.concatenate([spare, thicken(points, needed - len(points), is_inside, waveforms, rng)])
        features = waveforms.features(np.concatenate([training_set.points, spare]))
    return spare, features


def _choose(values: Array, count: int, reusable: Array) -> Array:
    """Indices of `count` rows: the extremes and outliers, so that no fit extrapolates, then a fair share.

    The share is first of the `reusable` rows, whose waveforms cost nothing.
    """
    if len(values) <= count:
        return np.arange(len(values))
    centred = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    left, widths, _ = np.linalg.svd(centred, full_matrices=False)
    leverage = np.sum(left[:, widths > 1e-6 * widths[0]] ** 2, axis=1)
    outer = np.unique([*values.argmin(axis=0), *values.argmax(axis=0), *np.argsort(-leverage)[: count // 10]])
    chosen = outer
    for rows in (reusable, np.arange(reusable.max(initial=-1) + 1, len(values)), np.arange(len(values))):
        rest = np.setdiff1d(rows, chosen)
        share = np.linspace(0, len(rest) - 1, int(np.clip(count - len(chosen), 0, len(rest)))).astype(int)
        chosen = np.concatenate([chosen, rest[share]])
    return chosen
