"""The proposal for the extrinsic parameters: a Student-t mixture, conditional on the intrinsic ones.

With a wide opening angle the best orientation depends on the spins, and for a loud signal on everything. So
each component's centre is a linear regression on the intrinsic coordinates, and its weight depends on them
too. Every intrinsic point gets fresh draws, which puts their noise into its own weight, where the effective
sample size counts it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.circle import wrap
from ....core.compiled import compiled_inner
from ....sampling.mixture import student_t_log_height
from ....sampling.weighted_fits import Cloud, Clusters, emptiest, whitening
from ....sampling.weights import effective_count
from ...parameters.parameter_map import TIME
from .priors import ExtrinsicSpace
from .tables import draw_from_table, table_density

# The degrees of freedom of a component plus its dimension. Its density is then an eighth power.
_FREEDOM = 16
# More components follow the sky ring more closely, but each costs time in every draw and needs points to fit.
_MOST_COMPONENTS = 24
_POINTS_PER_COMPONENT = 60
# The share of the components' weights that ignores the intrinsic point, in case the fit has missed a region.
_UNCONDITIONAL = 0.12
_FIRST_TIME_WIDTH = 0.004  # s; about how far models, and templates of one signal, differ in their time


class Components(NamedTuple):
    """The mixture at each of some intrinsic points. A draw more than half a period from its centre is void.

    Attributes
    ----------
    weights : ndarray, shape (points, components)
        What they leave of 1 is the share of uniform draws over the whole box.
    centres : ndarray, shape (points, components, drawn)
    roots, inverse_roots : ndarray, shape (components, drawn, drawn)
        The Cholesky factor of each scale matrix, and its inverse.
    heights : ndarray, shape (components,)
        The density at each centre.
    """

    weights: Array
    centres: Array
    roots: Array
    inverse_roots: Array
    heights: Array


@dataclass(frozen=True)
class ExtrinsicProposal:
    """The fitted mixture. Intrinsic coordinates are whitened throughout.

    Attributes
    ----------
    gates : Clusters
        Where in the intrinsic coordinates each component applies.
    centres : ndarray, shape (components, drawn)
        At the middle of each gate.
    slopes : ndarray, shape (components, drawn, intrinsic coordinates)
        How the centres move with the intrinsic point.
    roots : ndarray, shape (components, drawn, drawn)
        The Cholesky factor of each scale matrix.
    """

    gates: Clusters
    centres: Array
    slopes: Array
    roots: Array

    @classmethod
    def broad(cls, space: ExtrinsicSpace, arrivals: Array, size: int) -> "ExtrinsicProposal":
        """Any orientation, near one of the `arrivals` in s, for `size` intrinsic coordinates."""
        count = len(arrivals)
        is_time = space.drawn == TIME
        centres = np.where(is_time, arrivals[:, None], space.box_start + space.box_width / 2)
        root = np.diag(np.where(is_time, _FIRST_TIME_WIDTH, space.box_width / 2.5))
        alike = Clusters(
            np.ones(count) / count,
            np.ones(count),
            np.zeros((count, size)),
            np.tile(np.eye(size), (count, 1, 1)),
        )
        return cls(alike, centres, np.zeros((count, len(root), size)), np.tile(root, (count, 1, 1)))

    @classmethod
    def fit(
        cls,
        space: ExtrinsicSpace,
        intrinsic: Array,
        extrinsic: Array,
        weights: Array,
        rng: np.random.Generator,
        dependent: bool = True,
    ) -> "ExtrinsicProposal":
        """Fit to weighted samples, by a few steps of expectation-maximisation.

        Parameters
        ----------
        space : ExtrinsicSpace
        intrinsic : ndarray, shape (n, intrinsic coordinates)
        extrinsic : ndarray, shape (n, resampled, drawn)
        weights : ndarray, shape (n,)
            Normalised.
        rng : numpy.random.Generator
        dependent : bool
            Whether to fit the dependence on the intrinsic point.
        """
        if not len(space.drawn):
            return cls.broad(space, np.zeros(1), intrinsic.shape[1])
        kept = weights > 1e-2 / len(weights)
        _, resampled, drawn = extrinsic.shape
        size = intrinsic.shape[1]
        distinct = effective_count(weights[kept])
        intrinsic = np.repeat(intrinsic[kept], resampled, axis=0)
        extrinsic = extrinsic[kept].reshape(-1, drawn).copy()
        weights = np.repeat(weights[kept] / weights[kept].sum() / resampled, resampled)
        for column in np.flatnonzero(space.periods):
            period = space.periods[column]
            cut = period * emptiest(extrinsic[:, column] / period % 1, weights)
            extrinsic[:, column] = wrap(extrinsic[:, column], cut, period)
        centre, root = whitening(extrinsic, weights)
        scale = np.linalg.norm(root, axis=1)
        white = (extrinsic - centre) @ np.linalg.inv(root).T
        effective = distinct * (1 + resampled) / 2
        count = int(np.clip(effective / _POINTS_PER_COMPONENT, 1, _MOST_COMPONENTS))
        memberships = Clusters.start((extrinsic - centre) / scale, weights, count, rng)
        _, memberships = Clusters.fit(Cloud(white), weights, memberships, effective, 2, 3)
        inputs = np.clip(intrinsic, -6, 6) if dependent else rng.standard_normal(intrinsic.shape)
        joint = Cloud(np.hstack([inputs, white]))
        for steps_left in (2, 1, 0):
            clusters = Clusters.of(joint, weights, memberships, effective, 2)
            clusters = _shrink_regression(clusters, size, dependent * distinct / effective)
            if steps_left:
                memberships = clusters.memberships(joint)
        inputs = clusters.covariances[:, :size, :size]
        cross = clusters.covariances[:, size:, :size]
        slopes = cross @ np.linalg.inv(inputs)
        residual = clusters.covariances[:, size:, size:] - slopes @ cross.transpose(0, 2, 1)
        factors = np.sqrt(1 + 2 * drawn / (clusters.counts + drawn))[:, None, None]
        gates = Clusters(clusters.shares**0.8, clusters.counts, clusters.means[:, :size], inputs)
        centres = centre + clusters.means[:, size:] @ root.T
        return cls(gates, centres, root @ slopes, factors * root @ np.linalg.cholesky(residual))

    def given(self, intrinsic: Array, prior_share: float) -> Components:
        """The mixture at `intrinsic` points, with `prior_share` of the draws left to the whole box."""
        intrinsic = np.clip(intrinsic, -6, 6)
        clusters = self.gates
        memberships = clusters.memberships(Cloud(intrinsic)).T
        unconditional = _UNCONDITIONAL * clusters.shares / clusters.shares.sum()
        weights = (1 - _UNCONDITIONAL) * memberships + unconditional
        centres = self.centres + np.einsum("kab,nkb->nka", self.slopes, intrinsic[:, None] - clusters.means)
        drawn = self.centres.shape[1]
        height = np.exp(student_t_log_height(_FREEDOM - drawn, drawn))
        heights = height / np.prod(np.diagonal(self.roots, axis1=1, axis2=2), axis=1)
        arrays = (1 - prior_share) * weights, centres, self.roots, np.linalg.inv(self.roots), heights
        return Components(*map(np.ascontiguousarray, arrays))


def _shrink_regression(clusters: Clusters, size: int, distinct_share: float) -> Clusters:
    """Keep only as much dependence on the first `size` coordinates, the intrinsic ones, as the points show.

    Several extrinsic samples share an intrinsic point, so only `distinct_share` of a cluster's count is
    evidence.
    """
    counts = (clusters.counts * distinct_share)[:, None, None]
    inputs = clusters.covariances[:, :size, :size]
    cross = clusters.covariances[:, size:, :size]
    outputs = clusters.covariances[:, size:, size:]
    # In the directions of canonical correlation, shrink each slope as James and Stein do.
    root = np.linalg.cholesky(outputs)
    slopes = np.linalg.solve(root, cross) @ np.linalg.inv(inputs)
    explained, axes = np.linalg.eigh(slopes @ inputs @ slopes.transpose(0, 2, 1))
    explained = np.clip(explained, 1e-12, 1 - 1e-9)
    chance = (size + outputs.shape[1]) / np.maximum(counts[:, 0] - size, 1e-3)
    trust = np.clip(1 - chance * (1 - explained) / explained, 0, 1)
    root = root @ axes
    slopes = (root * trust[:, None]) @ axes.transpose(0, 2, 1) @ slopes
    unexplained = np.minimum((1 - explained) * (1 + chance * trust) + explained * (1 - trust) ** 2, 1)
    belief = counts / (counts + 2 * size + 1e-9)
    inputs = belief * inputs + (1 - belief) * np.eye(size)
    cross = slopes @ inputs
    outputs = (root * unexplained[:, None]) @ root.transpose(0, 2, 1) + cross @ slopes.transpose(0, 2, 1)
    covariances = np.block([[inputs, cross.transpose(0, 2, 1)], [cross, outputs]])
    return Clusters(clusters.shares, clusters.counts, clusters.means, covariances)


@compiled_inner
def draw_coordinates(
    components: Components, point: int, space: ExtrinsicSpace, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw extrinsic coordinates for one intrinsic point.

    Parameters
    ----------
    components : Components
    point : int
        Its index in the `components`.
    space : ExtrinsicSpace
    count : int
        How many to draw. Those outside the prior's box are left out.
    rng : numpy.random.Generator

    Returns
    -------
    points : ndarray, shape (drawn, draws)
    density : ndarray, shape (draws,)
    """
    weights = components.weights[point]
    centres = components.centres[point]
    size = len(space.drawn)
    points = np.empty((size, count))
    normal = np.empty(size)
    freedom = _FREEDOM - size
    kept = 0
    k = 0
    cumulative = weights[0]
    jitter = rng.random()
    for draw in range(count):
        while k < len(weights) and (draw + jitter) / count > cumulative:
            k += 1
            cumulative += weights[k] if k < len(weights) else 0.0
        is_valid = True
        stretch = np.sqrt(freedom / rng.chisquare(freedom))
        for a in range(size):
            if k == len(weights) and space.is_peaked[space.drawn[a]]:
                value = draw_from_table(space, space.drawn[a], rng.random())
            elif k == len(weights):
                value = space.box_start[a] + space.box_width[a] * rng.random()
            else:
                normal[a] = stretch * rng.standard_normal()
                offset = 0.0
                for b in range(a + 1):
                    offset += components.roots[k, a, b] * normal[b]
                value = centres[k, a] + offset
                if space.periods[a]:
                    is_valid &= abs(offset) < space.periods[a] / 2
                    value -= space.periods[a] * np.floor(value / space.periods[a])
                elif space.drawn[a] != TIME:
                    is_valid &= 0 < value - space.box_start[a] < space.box_width[a]
            points[a, kept] = value
        kept += is_valid
    points = np.ascontiguousarray(points[:, :kept])
    return points, _density(components, point, space, points)


@compiled_inner
def _density(components: Components, point: int, space: ExtrinsicSpace, points: Array) -> Array:
    size, count = points.shape
    weights = components.weights[point]
    density = np.full(count, (1 - weights.sum()) / np.prod(space.box_width))
    for a in range(size):
        for v in range(count):
            density[v] *= 0 <= points[a, v] - space.box_start[a] <= space.box_width[a]
        if space.is_peaked[space.drawn[a]]:
            for v in range(count):
                density[v] *= space.box_width[a] * table_density(space, space.drawn[a], points[a, v])
    offsets = np.empty((size, count))
    white = np.empty(count)
    base = np.empty(count)
    for k in range(len(weights)):
        base[:] = _FREEDOM - size
        for a in range(size):
            centre = components.centres[point, k, a]
            period = space.periods[a]
            inverse = 1 / period if period else 0.0
            own = components.inverse_roots[k, a, a]
            for v in range(count):
                offsets[a, v] = (
                    points[a, v] - centre - period * np.floor((points[a, v] - centre) * inverse + 0.5)
                )
                white[v] = own * offsets[a, v]
            for b in range(a):
                factor = components.inverse_roots[k, a, b]
                for v in range(count):
                    white[v] += factor * offsets[b, v]
            for v in range(count):
                base[v] += white[v] * white[v]
        height = weights[k] * components.heights[k]
        for v in range(count):
            x = (_FREEDOM - size) / base[v]
            x *= x
            x *= x
            density[v] += height * x * x
    return density
