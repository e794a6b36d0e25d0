"""Points that fill a region of the intrinsic prior, to train on. No waveform is made."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from ..waveforms.training_set import Waveforms
from .bank import ChirpMassSlabs


def surround(
    anchors: Array,
    radius: float,
    count: int,
    mass_slabs: ChirpMassSlabs,
    waveforms: Waveforms,
    rng: np.random.Generator,
) -> Array:
    """Spread points over the part of the prior that is near some templates, by a random walk.

    Parameters
    ----------
    anchors : ndarray, shape (n, free parameters)
        The templates.
    radius : float
        In rad of the waveform's phase.
    count : int
    mass_slabs : ChirpMassSlabs
    waveforms : Waveforms
    rng : numpy.random.Generator

    Returns
    -------
    ndarray, shape (count, free parameters)
    """
    described = waveforms.features(anchors)

    def is_near(features: Array) -> Array:
        return mass_slabs.are_near(features, described, radius)

    points = anchors[np.arange(count) % len(anchors)]
    draws = waveforms.parameter_map.prior.draw(min(count, 2000), rng)
    shortest = np.log(radius / (radius + np.abs(mass_slabs.locate(waveforms.features(draws))[1]).max()))
    # Steps toward prior draws open every direction; steps along the cloud's own chords then follow its ridge.
    for sweep in range(8 + int(-5 * shortest)):
        if sweep % 6 < 2 and sweep < 12:
            steps = draws[rng.integers(len(draws), size=count)] - points
            steps *= np.exp(rng.uniform(shortest, 0, (count, 1)))
        else:
            steps = (points[rng.permutation(count)] - points[rng.permutation(count)]) * rng.random((count, 1))
        moved, valid = _step(points, steps, is_near, waveforms)
        points[valid] = moved[valid]
    return points


def thicken(
    points: Array,
    count: int,
    is_inside: Callable[[Array], Array],
    waveforms: Waveforms,
    rng: np.random.Generator,
) -> Array:
    """New points among given ones, by steps along the chords between them.

    Parameters
    ----------
    points : ndarray, shape (n, free parameters)
    count : int
        The most to return.
    is_inside : callable
        From features, shape (n, features), to whether each is in the wanted region.
    waveforms : Waveforms
    rng : numpy.random.Generator
    """
    found: list[Array] = []
    for length in (0.5, 0.3, 0.1, 0.03):
        base, first, second = points[rng.integers(len(points), size=(3, 2 * count))]
        moved, valid = _step(base, length * (first - second), is_inside, waveforms)
        found.extend(moved[valid])
        if len(found) >= count:
            break
    return np.reshape(found[:count], (-1, points.shape[1]))


def _step(
    points: Array, steps: Array, is_inside: Callable[[Array], Array], waveforms: Waveforms
) -> tuple[Array, Array]:
    parameter_map = waveforms.parameter_map
    moved = points + steps * [key in parameter_map.intrinsic_keys for key in parameter_map.prior.keys]
    valid = parameter_map.prior.allows(moved)
    if valid.any():
        features = waveforms.features(moved[valid])
        physical = np.isfinite(features.sum(axis=1))
        physical[physical] = is_inside(features[physical])
        valid[valid] = physical
    return moved, valid
