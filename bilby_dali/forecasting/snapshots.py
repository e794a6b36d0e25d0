"""The turning Earth as a few detectors that stand still, which is how the natural form can hold it.

Each detector's band is cut into pieces, and each piece becomes a detector of its own, placed where the real
one stood while those frequencies arrived. The check against the exact likelihood removes what is left.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Array
from ..gw.parameters.constants import SIDEREAL_RATE
from ..gw.parameters.quantities import derive
from .detectors import Detector
from .rotation import time_to_merger
from .signal import Model, SparseSignal

_MAX_SNAPSHOTS = 24
# Cutting stops when the rotation within pieces has this squared signal-to-noise ratio, or this share of all.
_NEGLIGIBLE = 2.0
_SMALL_SHARE = 0.025


def snapshot_model(signal: SparseSignal) -> Model:
    """A model with a still Earth whose likelihood is nearly that of `signal`."""
    model = signal.model
    frequencies = signal.frequencies
    if not model.rotates:
        return model
    masses = derive(signal.truth, ("mass_1", "mass_2"), model.distances)
    angles = SIDEREAL_RATE * time_to_merger(frequencies, **masses)
    # A turn changes the antenna patterns by about twice its angle, and moves the site by 15 light ms per rad.
    leverage = 4 + (2 * np.pi * 0.015 * frequencies) ** 2
    weights = signal.observation.weights * np.abs(signal.observation.strain) ** 2 * leverage
    pieces = [(index, 0, len(frequencies)) for index in range(len(weights))]
    scatters = [_scatters(angles, weights[index])[-1] for index, _, _ in pieces]
    goal = max(_NEGLIGIBLE, _SMALL_SHARE * sum(scatters))
    while sum(scatters) > goal and len(pieces) < _MAX_SNAPSHOTS:
        worst = int(np.argmax(scatters))
        index, start, end = pieces[worst]
        below = _scatters(angles[start:end], weights[index, start:end])[:-1]
        above = _scatters(angles[start:end][::-1], weights[index, start:end][::-1])[-2::-1]
        cut = int(np.argmin(below + above))
        pieces[worst : worst + 1] = [(index, start, start + cut + 1), (index, start + cut + 1, end)]
        scatters[worst : worst + 1] = [below[cut], above[cut]]
    snapshots = []
    for index, start, end in pieces:
        angle = np.average(angles[start:end], weights=weights[index, start:end] + 1e-300)
        snapshots.append(_snapshot(model.detectors[index], signal.edges[[start, end]], angle))
    return replace(model, detectors=snapshots, rotates=False)


def _scatters(values: Array, weights: Array) -> Array:
    """The weighted sum of squares about the mean, of the first value, the first two, and so on."""
    return np.cumsum(weights * values**2) - np.cumsum(weights * values) ** 2 / (np.cumsum(weights) + 1e-300)


def _snapshot(detector: Detector, band: Array, angle: float) -> Detector:
    turn = Rotation.from_rotvec([0, 0, -angle]).as_matrix()
    most, least = np.interp(band, detector.frequencies, detector.power_above)
    return replace(
        detector,
        vertex=turn @ detector.vertex,
        detector_tensor=turn @ detector.detector_tensor @ turn.T,
        power_above=np.clip(detector.power_above, least, most),
    )
